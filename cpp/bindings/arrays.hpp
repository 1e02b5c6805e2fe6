// Converts between NumPy arrays and the tables of windcore's C++ core, for the pybind11 bindings of
// the default forecasting model. Large arrays pass in both directions without a copy where they
// can.
//
// A "table" is a matrix that is stored row by row: an array with all its axes but the last
// flattened into rows. A (time, site, level) array of quantiles thus becomes a (time × site, level)
// table. `FloatRows` owns its memory. `FloatView` (read-only), `FloatOutput` (writable) and spans
// only point into an array, which must outlive them.
#pragma once

#include <span>

#include "bindings/common.hpp"
#include "network/network.hpp"

namespace windcore {

/// An argument that is only read. An array of another type or layout is converted.
template <class Value>
using Array = py::array_t<Value, py::array::c_style | py::array::forcecast>;
/// An argument that is changed in place. Bind it with `noconvert`, or a copy would be changed.
template <class Value>
using MutableArray = py::array_t<Value, py::array::c_style>;

using Shape = std::vector<py::ssize_t>;

inline Shape shape_of(const py::array& array) {
  return {array.shape(), array.shape() + array.ndim()};
}

/// Returns the number of rows and columns of an array as a table.
inline std::pair<Index, Index> table_size(const py::array& array) {
  require(array.ndim() > 0, "a table needs at least one axis");
  Index rows = 1;
  for (Index axis = 0; axis + 1 < array.ndim(); ++axis) rows *= array.shape(axis);
  return {rows, array.shape(array.ndim() - 1)};
}

inline FloatView table_of(const Array<float>& array) {
  const auto [rows, columns] = table_size(array);
  return {array.data(), rows, columns};
}

inline FloatOutput mutable_table_of(MutableArray<float>& array) {
  const auto [rows, columns] = table_size(array);
  return {array.mutable_data(), rows, columns};
}

template <class Value>
std::span<const Value> span_of(const Array<Value>& array) {
  return {array.data(), static_cast<std::size_t>(array.size())};
}

template <class Value>
std::span<Value> mutable_span_of(MutableArray<Value>& array) {
  return {array.mutable_data(), static_cast<std::size_t>(array.size())};
}

/// Hands a table to NumPy without a copy, with its rows unfolded into the `leading` axes.
inline py::array unfolded(FloatRows table, Shape leading) {
  leading.push_back(table.cols());
  return py::array(py::cast(std::move(table))).reshape(leading);
}

/// Hands a table to NumPy as `unfolded` does, with all but the last axis taken from `other`.
inline py::array unfolded_like(FloatRows table, const py::array& other) {
  return unfolded(std::move(table), Shape(other.shape(), other.shape() + other.ndim() - 1));
}

/// One setting, read from a Python settings object to fill the core's structs of options. It
/// converts itself to the C++ type of the option that it is assigned to.
struct Attribute {
  py::object value;

  template <class Value>
  operator Value() const {  // NOLINT(google-explicit-constructor): converting is its purpose
    return value.cast<Value>();
  }
};

/// Returns a function that looks up an attribute of `object` by its name.
inline auto attributes_of(py::handle object) {
  return [object](const char* name) { return Attribute{object.attr(name)}; };
}

/// Copies a Python sequence or array of integers into a flat vector.
inline std::vector<Index> indices_of(const py::object& given) {
  const Array<Index> array(given);
  return {array.data(), array.data() + array.size()};
}

/// Copies the weights of Python's `Networks`, an ensemble of neural networks. It is defined in
/// bindings/network.cpp.
std::vector<Network> networks_from(py::handle ensemble);

/// Runs short work that needs neither threads nor Ctrl-C, while other Python threads go on.
template <class Work>
auto without_gil(Work work) {
  const py::gil_scoped_release released;
  return work();
}

}  // namespace windcore
