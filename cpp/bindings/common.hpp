// Declares what the source files of the Python extension module `windcore._core` share. That module
// gives the windcore package its C++ numerics, through pybind11. A fit can take long, so the C++
// code runs without Python's global interpreter lock (GIL), and must still respond to Ctrl-C.
#pragma once

#include <pybind11/eigen.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "base/control.hpp"

namespace windcore {

namespace py = pybind11;

/// Returns work(control), where the `Control` lets the work use up to `threads` threads. The work
/// runs without the GIL, so it must not touch Python objects. The GIL is taken now and then to let
/// Ctrl-C through, and to call the optional Python function `poll`, which may raise.
template <class Work>
auto interruptible(int threads, Work work, py::handle poll = {}) {
  const Control control(threads, [poll] {
    const py::gil_scoped_acquire gil;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    if (poll) poll();
  });
  const py::gil_scoped_release released;
  return work(control);
}

/// These add the default forecasting model's functions to the module: the training of its neural
/// networks, its learners (which forecast quantiles), and the steps that turn those into paths.
void bind_network(py::module_& module);
void bind_learners(py::module_& module);
void bind_adaptive(py::module_& module);

}  // namespace windcore
