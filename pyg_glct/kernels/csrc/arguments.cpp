#include "arguments.h"

#include <limits>

namespace glct {
namespace {

constexpr Index kMaxElements = Index{1} << 48;

PyObject* from_torch(const char* name) {
  const Object torch(PyImport_ImportModule("torch"));
  PyObject* found = PyObject_GetAttrString(torch.get(), name);
  if (!found) throw PythonError{};
  return found;
}

// The objects that every check needs. They are looked up once, and kept for good.
struct Torch {
  PyObject* tensor = from_torch("Tensor");
  PyObject* float32 = from_torch("float32");
  PyObject* int32 = from_torch("int32");
  PyObject* int64 = from_torch("int64");
  PyObject* dtype = PyUnicode_InternFromString("dtype");
  PyObject* is_cpu = PyUnicode_InternFromString("is_cpu");
  PyObject* is_contiguous = PyUnicode_InternFromString("is_contiguous");
  PyObject* numel = PyUnicode_InternFromString("numel");
  PyObject* data_ptr = PyUnicode_InternFromString("data_ptr");

  PyObject* dtype_of(float) const { return float32; }
  PyObject* dtype_of(std::int32_t) const { return int32; }
  PyObject* dtype_of(std::int64_t) const { return int64; }
};

// Python's lock guards this. A static local would add a lock of its own, and the two could
// deadlock.
const Torch* known_torch = nullptr;

const Torch& torch() {
  if (!known_torch) known_torch = new Torch;
  return *known_torch;
}

Object attribute(PyObject* object, PyObject* name) {
  return Object(PyObject_GetAttr(object, name));
}

Object call(PyObject* object, PyObject* method) {
  return Object(PyObject_CallMethodObjArgs(object, method, nullptr));
}

Index as_index(PyObject* number) {
  const Index value = PyLong_AsLongLong(number);
  if (value == -1 && PyErr_Occurred()) throw PythonError{};
  return value;
}

}  // namespace

void refuse(const char* name, const char* fault) {
  PyErr_Format(PyExc_ValueError, "The kernel's argument '%s' %s.", name, fault);
  throw PythonError{};
}

Index count_of(Shape shape) {
  Index count = 1;
  for (const Index size : shape) {
    if (__builtin_mul_overflow(count, size, &count) || count > kMaxElements) throw std::bad_alloc();
  }
  return count;
}

template <class T>
T* checked_data(PyObject* tensor, const char* name, Shape shape) {
  const Torch& names = torch();
  if (!PyObject_TypeCheck(tensor, reinterpret_cast<PyTypeObject*>(names.tensor))) {
    refuse(name, "is not a tensor");
  }
  if (attribute(tensor, names.dtype).get() != names.dtype_of(T{})) {
    refuse(name, "has the wrong dtype");
  }
  if (attribute(tensor, names.is_cpu).get() != Py_True) refuse(name, "is not on the CPU");
  if (call(tensor, names.is_contiguous).get() != Py_True) refuse(name, "is not contiguous");
  const Index count = count_of(shape);
  if (as_index(call(tensor, names.numel).get()) != count) {
    refuse(name, "does not have the size that the other arguments call for");
  }
  void* data = PyLong_AsVoidPtr(call(tensor, names.data_ptr).get());
  if (PyErr_Occurred()) throw PythonError{};
  if (count > 0 && !data) refuse(name, "has no memory");
  if (reinterpret_cast<std::uintptr_t>(data) % alignof(T)) refuse(name, "is not aligned");
  return static_cast<T*>(data);
}

template float* checked_data(PyObject*, const char*, Shape);
template std::int32_t* checked_data(PyObject*, const char*, Shape);
template std::int64_t* checked_data(PyObject*, const char*, Shape);

Arguments::Arguments(PyObject* dictionary) : dictionary_(dictionary) {
  if (!PyDict_Check(dictionary)) refuse("arguments", "is not a dict");
}

PyObject* Arguments::object(const char* name) const {
  PyObject* found = PyDict_GetItemString(dictionary_, name);
  return found ? found : Py_None;
}

float Arguments::number(const char* name) const {
  const double value = PyFloat_AsDouble(object(name));
  if (PyErr_Occurred()) throw PythonError{};
  return static_cast<float>(value);
}

Index Arguments::size(const char* name, Index least) const {
  const Index value = as_index(object(name));
  if (value < least || value > std::numeric_limits<std::int32_t>::max()) {
    refuse(name, "is out of range");
  }
  return value;
}

}  // namespace glct
