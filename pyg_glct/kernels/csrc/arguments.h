// The named arguments of a call from Python. No pointer leaves here before its tensor is checked.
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

// Owns a reference to a Python object.
class Object {
 public:
  explicit Object(PyObject* object) : object_(object) {
    if (!object) throw PythonError{};
  }
  Object(const Object&) = delete;
  Object& operator=(const Object&) = delete;
  ~Object() { Py_DECREF(object_); }

  PyObject* get() const { return object_; }

 private:
  PyObject* object_;
};

using Shape = std::initializer_list<Index>;

// The product of the sizes. One that no machine could hold is refused, so that none overflows.
Index count_of(Shape shape);

// The memory of a contiguous CPU tensor of T with as many elements as `shape`.
template <class T>
T* checked_data(PyObject* tensor, const char* name, Shape shape);

class Arguments {
 public:
  explicit Arguments(PyObject* dictionary);

  PyObject* object(const char* name) const;
  bool has(const char* name) const { return object(name) != Py_None; }
  bool flag(const char* name) const { return object(name) == Py_True; }
  float number(const char* name) const;
  // A whole number from `least` up to the greatest that fits 32 bits.
  Index size(const char* name, Index least = 1) const;

  template <class T = float>
  T* array(const char* name, Shape shape) const {
    return checked_data<T>(object(name), name, shape);
  }

  // Null for None.
  template <class T = float>
  T* optional(const char* name, Shape shape) const {
    PyObject* tensor = object(name);
    return tensor == Py_None ? nullptr : checked_data<T>(tensor, name, shape);
  }

 private:
  PyObject* dictionary_;
};

}  // namespace glct
