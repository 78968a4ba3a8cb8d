// The arguments of a call from Python. No pointer leaves here before its tensor is checked.
//
// A tensor is asked through its Python methods, so the kernel needs no header or library of torch.
#pragma once

#include <Python.h>

#include <initializer_list>

#include "buffer.h"

namespace glct {

// Thrown once a Python exception has been set.
struct PythonError {};

[[noreturn]] void refuse(const char* name, const char* fault);

class WithoutPythonLock {
 public:
  ~WithoutPythonLock() { PyEval_RestoreThread(state_); }

 private:
  PyThreadState* state_ = PyEval_SaveThread();
};

using Shape = std::initializer_list<Index>;

// The product of the sizes. One that no machine could hold is refused, so that none overflows.
Index count_of(Shape shape);

// A contiguous tensor on the CPU, or None.
template <class T>
struct Array {
  const char* name = "";
  PyObject* tensor = Py_None;
  T* data = nullptr;
  Index count = 0;

  bool is_none() const { return tensor == Py_None; }

  // The memory, if it has as many elements as `shape`.
  T* sized(Shape shape) const {
    if (is_none() || count != count_of(shape)) refuse(name, "does not fit the other arguments");
    return data;
  }

  T* sized_or_null(Shape shape) const { return is_none() ? nullptr : sized(shape); }
};

// Reads a tuple from left to right, and keeps alive every tensor that it hands out.
class Arguments {
 public:
  explicit Arguments(PyObject* tuple);
  Arguments(const Arguments&) = delete;
  Arguments& operator=(const Arguments&) = delete;
  ~Arguments() { Py_DECREF(held_); }

  bool flag(const char* name) { return next(name) == Py_True; }
  float number(const char* name);
  // A whole number from `least` up to the greatest that fits 32 bits.
  Index size(const char* name, Index least);
  // A view whose values do not lie in memory as they read is copied, and so is one that does not
  // start at a multiple of `alignment` bytes.
  template <class T = float>
  Array<T> array(const char* name, Index alignment = alignof(T));

  // The size of a tensor along one axis. As in Python, −1 is the last.
  Index extent(const Array<float>& array, Index axis);

  // New tensors come from torch, so that its profiler counts them. None gives None.
  Array<float> empty_like(const Array<float>& array);
  // The same, with another size along the last axis.
  Array<float> empty_like(const Array<float>& array, Index last_size);
  template <class T = float, class Other>
  Array<T> empty(const Array<Other>& beside, Index count);

 private:
  PyObject* next(const char* name);
  PyObject* hold(PyObject* object);

  PyObject *tuple_, *held_;
  Py_ssize_t place_ = 0;
};

}  // namespace glct
