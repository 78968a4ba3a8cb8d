#include "arguments.h"

#include <atomic>
#include <limits>
#include <new>
#include <type_traits>

namespace glct {
namespace {

constexpr Index kMaxElements = Index{1} << 48;

PyObject* checked(PyObject* object) {
  if (!object) throw PythonError{};
  return object;
}

// Owns a reference until the end of the statement or block.
class Owned {
 public:
  explicit Owned(PyObject* object) : object_(checked(object)) {}
  Owned(const Owned&) = delete;
  Owned& operator=(const Owned&) = delete;
  ~Owned() { Py_DECREF(object_); }

  operator PyObject*() const { return object_; }

 private:
  PyObject* object_;
};

PyObject* from_torch(const char* name) {
  return checked(PyObject_GetAttrString(Owned(PyImport_ImportModule("torch")), name));
}

PyObject* interned(const char* name) { return checked(PyUnicode_InternFromString(name)); }

// The objects that every check needs. They are looked up once, and kept for good.
struct Torch {
  PyObject *tensor = from_torch("Tensor"), *empty_like = from_torch("empty_like");
  PyObject *float32 = from_torch("float32"), *int32 = from_torch("int32");
  PyObject* int64 = from_torch("int64");
  PyObject *dtype = interned("dtype"), *is_cpu = interned("is_cpu"), *shape = interned("shape");
  PyObject *is_neg = interned("is_neg"), *resolve_neg = interned("resolve_neg");
  PyObject *contiguous = interned("contiguous"), *numel = interned("numel");
  PyObject *data_ptr = interned("data_ptr"), *new_empty = interned("new_empty");
  PyObject* clone = interned("clone");

  PyObject* dtype_of(float) const { return float32; }
  PyObject* dtype_of(std::int32_t) const { return int32; }
  PyObject* dtype_of(std::int64_t) const { return int64; }
};

// A static local would take a lock, which could deadlock with Python's. Two threads may both look
// the objects up, and that does no harm.
std::atomic<const Torch*> known_torch{nullptr};

const Torch& torch() {
  if (!known_torch) known_torch = new Torch;
  return *known_torch;
}

PyObject* call(PyObject* object, PyObject* method, PyObject* argument = nullptr) {
  return PyObject_CallMethodObjArgs(object, method, argument, nullptr);
}

Index as_index(PyObject* number) {
  const Index value = PyLong_AsLongLong(number);
  if (value == -1 && PyErr_Occurred()) throw PythonError{};
  return value;
}

template <class T>
Array<T> memory_of(const char* name, PyObject* tensor, Index count) {
  void* data = PyLong_AsVoidPtr(Owned(call(tensor, torch().data_ptr)));
  if (!data && PyErr_Occurred()) throw PythonError{};
  if (!data && count > 0) refuse(name, "has no memory");
  return {name, tensor, static_cast<T*>(data), count};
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

Arguments::Arguments(PyObject* tuple) : tuple_(tuple), held_(checked(PyList_New(0))) {}

PyObject* Arguments::next(const char* name) {
  if (place_ >= PyTuple_Size(tuple_)) refuse(name, "is missing");
  return PyTuple_GetItem(tuple_, place_++);
}

PyObject* Arguments::hold(PyObject* object) {
  if (PyList_Append(held_, Owned(object)) < 0) throw PythonError{};
  return object;
}

float Arguments::number(const char* name) {
  const double value = PyFloat_AsDouble(next(name));
  if (PyErr_Occurred()) throw PythonError{};
  return static_cast<float>(value);
}

Index Arguments::size(const char* name, Index least) {
  const Index value = as_index(next(name));
  if (value < least || value > std::numeric_limits<std::int32_t>::max()) {
    refuse(name, "is out of range");
  }
  return value;
}

template <class T>
Array<T> Arguments::array(const char* name, Index alignment) {
  const Torch& names = torch();
  PyObject* tensor = next(name);
  if (tensor == Py_None) return {name};
  if (!PyObject_TypeCheck(tensor, reinterpret_cast<PyTypeObject*>(names.tensor))) {
    refuse(name, "is not a tensor");
  }
  if (Owned(PyObject_GetAttr(tensor, names.dtype)) != names.dtype_of(T{})) {
    refuse(name, "has the wrong dtype");
  }
  if (Owned(PyObject_GetAttr(tensor, names.is_cpu)) != Py_True) {
    refuse(name, "is not on the CPU. Move the layer and its input to one device");
  }
  if (Owned(call(tensor, names.is_neg)) == Py_True) tensor = hold(call(tensor, names.resolve_neg));
  tensor = hold(call(tensor, names.contiguous));
  const Array<T> found = memory_of<T>(name, tensor, as_index(Owned(call(tensor, names.numel))));
  if (reinterpret_cast<Index>(found.data) % alignment == 0) return found;
  return memory_of<T>(name, hold(call(tensor, names.clone)), found.count);
}

template Array<float> Arguments::array(const char*, Index);
template Array<std::int32_t> Arguments::array(const char*, Index);
template Array<std::int64_t> Arguments::array(const char*, Index);

Index Arguments::extent(const Array<float>& array, Index axis) {
  if (array.is_none()) refuse(array.name, "is missing");
  const Owned shape(PyObject_GetAttr(array.tensor, torch().shape));
  const Index axes = PyTuple_Size(shape), place = axis < 0 ? axes + axis : axis;
  if (place < 0 || place >= axes) refuse(array.name, "has too few axes");
  return as_index(PyTuple_GetItem(shape, place));
}

Array<float> Arguments::empty_like(const Array<float>& array) {
  if (array.is_none()) return array;
  PyObject* tensor = hold(PyObject_CallFunctionObjArgs(torch().empty_like, array.tensor, nullptr));
  return memory_of<float>(array.name, tensor, array.count);
}

Array<float> Arguments::empty_like(const Array<float>& array, Index last_size) {
  const Owned sizes(PySequence_List(Owned(PyObject_GetAttr(array.tensor, torch().shape))));
  PyObject* size = checked(PyLong_FromLongLong(last_size));
  if (PyList_SetItem(sizes, PyList_Size(sizes) - 1, size) < 0) throw PythonError{};
  PyObject* tensor = hold(call(array.tensor, torch().new_empty, sizes));
  return memory_of<float>(array.name, tensor, as_index(Owned(call(tensor, torch().numel))));
}

template <class T, class Other>
Array<T> Arguments::empty(const Array<Other>& beside, Index count) {
  const Owned size(PyLong_FromLongLong(count));
  PyObject* tensor;
  if constexpr (std::is_same_v<T, Other>) {
    tensor = call(beside.tensor, torch().new_empty, size);
  } else {
    const Owned method(PyObject_GetAttr(beside.tensor, torch().new_empty));
    const Owned options(Py_BuildValue("{OO}", torch().dtype, torch().dtype_of(T{})));
    tensor = PyObject_Call(method, Owned(PyTuple_Pack(1, static_cast<PyObject*>(size))), options);
  }
  return memory_of<T>(beside.name, hold(tensor), count);
}

template Array<float> Arguments::empty(const Array<float>&, Index);
template Array<float> Arguments::empty(const Array<std::int64_t>&, Index);
template Array<std::int64_t> Arguments::empty(const Array<std::int64_t>&, Index);
template Array<std::int32_t> Arguments::empty(const Array<std::int64_t>&, Index);

}  // namespace glct
