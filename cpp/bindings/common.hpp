// What all the files of the Python module share.
#pragma once

#include <pybind11/eigen.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "base/control.hpp"

namespace windcore {

namespace py = pybind11;

/// Runs `work` without the GIL, but takes it now and then to let Ctrl-C through, and to call
/// `poll`, which may raise.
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

void bind_network(py::module_& module);
void bind_learners(py::module_& module);
void bind_adaptive(py::module_& module);

}  // namespace windcore
