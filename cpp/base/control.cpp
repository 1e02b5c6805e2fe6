// Runs the parallel loops of windcore's fits and forecasts, and stops them when a task fails or the
// caller interrupts. The threads of a loop take task indices from one atomic counter. `poll_` is
// the caller's function, which interrupts the work by throwing an exception.
#include "base/control.hpp"

#include <algorithm>
#include <exception>
#include <mutex>
#include <system_error>
#include <utility>
#include <vector>

namespace windcore {
namespace {

constexpr std::chrono::milliseconds kPollInterval{50};  // the shortest time between two polls

/// Thrown in a worker thread to end its task after another task has failed.
struct WorkerStopped : std::exception {};

}  // namespace

Control::Control(int threads, std::function<void()> poll)
    : threads_(threads), poll_(std::move(poll)) {
  require(threads >= 1 && threads <= 4096, "threads must be between 1 and 4096");
}

void Control::check() const {
  if (stopping_) throw WorkerStopped();
  if (!poll_ || std::this_thread::get_id() != owner_) return;
  const auto now = std::chrono::steady_clock::now();
  if (now - polled_ < kPollInterval) return;
  polled_ = now;
  poll_();
}

void Control::parallel_for(Index count, const std::function<void(Index, int)>& task) const {
  std::atomic<Index> next = 0;
  std::exception_ptr failure;
  std::mutex mutex;
  const auto work = [&](int worker) {
    try {
      for (Index index = next++; index < count; index = next++) {
        check();
        task(index, worker);
      }
    } catch (...) {
      const std::scoped_lock lock(mutex);
      // The first failure is stored before `stopping_` is set, so it is never a `WorkerStopped`.
      if (!failure) failure = std::current_exception();
      stopping_ = true;
    }
  };
  std::vector<std::thread> extra_threads;
  extra_threads.reserve(threads_);
  for (int worker = 1; worker < std::min<Index>(threads_, count); ++worker) {
    try {
      extra_threads.emplace_back(work, worker);
    } catch (const std::system_error&) {
      break;  // The system grants no more threads; those running take all the tasks.
    }
  }
  work(0);
  for (auto& extra_thread : extra_threads) extra_thread.join();
  stopping_ = false;
  if (failure) std::rethrow_exception(failure);
}

}  // namespace windcore
