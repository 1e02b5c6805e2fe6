#pragma once

#include <atomic>
#include <chrono>
#include <functional>
#include <thread>

#include "base/types.hpp"

namespace windcore {

/// The threads of one call, and the means to stop it. Threads live for one `parallel_for` only, so
/// that a process can fork between calls.
class Control {
 public:
  /// `poll` runs now and then on the constructing thread, and throws to stop the work.
  explicit Control(int threads = 1, std::function<void()> poll = {});

  [[nodiscard]] int threads() const { return threads_; }

  /// Throws if the work should stop. Any thread may call it.
  void check() const;

  /// Runs task(index, worker) for each index below `count`; rethrows the first exception.
  void parallel_for(Index count, const std::function<void(Index, int)>& task) const;

 private:
  int threads_;
  std::function<void()> poll_;
  std::thread::id owner_ = std::this_thread::get_id();
  mutable std::chrono::steady_clock::time_point polled_ = std::chrono::steady_clock::now();
  mutable std::atomic<bool> stopping_ = false;
};

}  // namespace windcore
