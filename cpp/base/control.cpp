#include "base/control.hpp"

#include <algorithm>
#include <exception>
#include <mutex>
#include <system_error>
#include <utility>
#include <vector>

namespace windcore {
namespace {

constexpr std::chrono::milliseconds kPollInterval{50};

/// Unwinds a worker after another thread has failed.
struct Stopped : std::exception {};

}  // namespace

Control::Control(int threads, std::function<void()> poll)
    : threads_(threads), poll_(std::move(poll)) {
  require(threads >= 1 && threads <= 4096, "threads must be between 1 and 4096");
}

void Control::check() const {
  if (stopping_) throw Stopped();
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
      if (!failure) failure = std::current_exception();
      stopping_ = true;
    }
  };
  std::vector<std::thread> helpers;
  helpers.reserve(threads_);
  for (int worker = 1; worker < std::min<Index>(threads_, count); ++worker) {
    try {
      helpers.emplace_back(work, worker);
    } catch (const std::system_error&) {
      break;  // The system grants no more threads; those running take all the tasks.
    }
  }
  work(0);
  for (auto& helper : helpers) helper.join();
  stopping_ = false;
  if (failure) std::rethrow_exception(failure);
}

}  // namespace windcore
