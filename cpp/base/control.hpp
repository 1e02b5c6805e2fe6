// Parallel loops, and a way for the caller to interrupt a long computation. windcore's fits and
// forecasts take a `Control`, which spreads their work over the threads that the user allows, and
// lets the user stop them part of the way through.
#pragma once

#include <atomic>
#include <chrono>
#include <functional>
#include <thread>

#include "base/types.hpp"

namespace windcore {

/// Says how many threads a computation may use, and lets the caller interrupt it.
///
/// Threads are started and joined within each `parallel_for`. None is left running between calls,
/// so the process can safely fork. Use an object for one computation at a time.
class Control {
 public:
  /// Sets the number of threads and the interruption check.
  ///
  /// @param threads The largest number of threads that work at once, the calling thread included.
  ///   From 1 to 4096. No result depends on it.
  /// @param poll An optional function that is called during the work, at most once in 50 ms and
  ///   only on the thread that constructed this object. To stop the work it throws an exception,
  ///   which reaches the caller of `fit` or `sample`.
  /// @throws std::invalid_argument if `threads` is out of range.
  explicit Control(int threads = 1, std::function<void()> poll = {});

  /// Returns the largest number of threads that work at once.
  [[nodiscard]] int threads() const { return threads_; }

  /// Marks a point where the work can be interrupted. Any thread may call it.
  ///
  /// @throws Whatever `poll` throws. If another task of the running `parallel_for` has failed, it
  ///   throws an internal exception that `parallel_for` catches.
  void check() const;

  /// Runs `count` tasks in parallel and in no fixed order, and waits for them all.
  ///
  /// @param count The number of tasks.
  /// @param task Called as task(index, worker) for each index in [0, count). `worker`, in [0,
  ///   threads()), identifies the thread, so that each thread can keep a workspace.
  /// @throws The first exception that a task or `poll` throws. The remaining tasks are skipped.
  void parallel_for(Index count, const std::function<void(Index, int)>& task) const;

 private:
  int threads_;
  std::function<void()> poll_;
  std::thread::id owner_ = std::this_thread::get_id();  // the only thread that may call `poll_`
  /// When `poll_` was last called.
  mutable std::chrono::steady_clock::time_point polled_ = std::chrono::steady_clock::now();
  mutable std::atomic<bool> stopping_ = false;  // set once a task has failed
};

}  // namespace windcore
