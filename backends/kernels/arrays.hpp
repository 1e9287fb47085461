// NumPy arrays as the kernels' views, through Python's buffer protocol.
#pragma once

#include <nanobind/nanobind.h>

#include "matrix.hpp"
#include "threads.hpp"

#include <cstdint>
#include <stdexcept>
#include <string_view>

namespace quatreg {

namespace nb = nanobind;

inline void require(bool condition, const char *message) {
    if (!condition) {
        throw std::invalid_argument(message);
    }
}

// A format may spell out the machine's own byte order, as those of ctypes and MATLAB files do.
inline bool is_native_float(std::string_view format) {
    constexpr std::string_view native = __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? "@=<" : "@=>!";
    if (format.find_first_of(native) == 0) {
        format.remove_prefix(1);
    }
    return format == "d" || format == "f";
}

// The memory of an array, held for as long as this exists.
class Memory {
  public:
    Memory(nb::handle array, int flags) { acquire(array, flags); }
    ~Memory() { PyBuffer_Release(&buffer_); }
    Memory(const Memory &) = delete;
    Memory &operator=(const Memory &) = delete;

    [[nodiscard]] bool is_double() const { return buffer_.itemsize == sizeof(double); }
    [[nodiscard]] Index size() const { return buffer_.len / buffer_.itemsize; }

    // The start of a contiguous array of `count` values.
    template <class T> [[nodiscard]] T *values(Index count) const {
        require(buffer_.len == count * Index{sizeof(T)}, "An array has the wrong size.");
        return static_cast<T *>(buffer_.buf);
    }

  protected:
    void acquire(nb::handle array, int flags) {
        if (PyObject_GetBuffer(array.ptr(), &buffer_, flags | PyBUF_FORMAT) != 0) {
            throw nb::python_error();
        }
    }

    Py_buffer buffer_{};
};

struct Contiguous : Memory {
    explicit Contiguous(nb::handle array) : Memory(array, PyBUF_C_CONTIGUOUS) {}
};

// An array (m, n, components), or a stack (count, m, n, components), that may stand for its
// adjoint.
class Matrices : public Memory {
  public:
    explicit Matrices(nb::handle array, bool is_adjoint = false)
        : Memory(array, PyBUF_STRIDES), is_adjoint_(is_adjoint) {
        require(buffer_.ndim == 3 || buffer_.ndim == 4, "Expected a matrix or a stack of them.");
        if (!has_whole_entries()) { // never so for an output, which is freshly allocated
            const nb::object copied = array.attr("copy")();
            PyBuffer_Release(&buffer_);
            acquire(copied, PyBUF_STRIDES);
        }
        require(is_native_float(buffer_.format), "Expected float32 or float64.");
    }

    [[nodiscard]] Index components() const { return extent(1); }

    // A single matrix counts as a stack of `count` equal ones.
    template <class E> [[nodiscard]] Stack<E> stack(Index count) const {
        require(components() * buffer_.itemsize == sizeof(E) &&
                    components() == quatreg::components<E>,
                "The arrays differ in type.");
        require(this->count() == count || this->count() == 1, "The stacks differ.");
        const View<E> first{static_cast<E *>(buffer_.buf), extent(3), extent(2), step(3), step(2)};
        return {is_adjoint_ ? first.H() : first, count, this->count() == 1 ? 0 : step(4)};
    }

    [[nodiscard]] Index count() const { return buffer_.ndim == 4 ? extent(4) : 1; }

  private:
    [[nodiscard]] Index extent(int from_end) const {
        return buffer_.shape[buffer_.ndim - from_end];
    }
    [[nodiscard]] Index bytes(int from_end) const {
        return buffer_.strides[buffer_.ndim - from_end];
    }
    [[nodiscard]] Index entry_bytes() const { return components() * buffer_.itemsize; }
    [[nodiscard]] Index step(int from_end) const { return bytes(from_end) / entry_bytes(); }

    [[nodiscard]] bool has_whole_entries() const {
        bool is_whole = reinterpret_cast<std::uintptr_t>(buffer_.buf) % buffer_.itemsize == 0 &&
                        (components() == 1 || bytes(1) == buffer_.itemsize);
        for (int axis = 2; axis <= buffer_.ndim; ++axis) {
            is_whole = is_whole && bytes(axis) % entry_bytes() == 0;
        }
        return is_whole;
    }

    bool is_adjoint_;
};

// Calls `work` with a float or a double, whichever `like` holds. Meanwhile other Python threads
// run, and Ctrl-C is heard.
template <class Work> auto compute(const Memory &like, const Work &work) {
    const nb::gil_scoped_release released;
    const Interruptible interruptible([] {
        const nb::gil_scoped_acquire held;
        if (PyErr_CheckSignals() != 0) {
            throw nb::python_error();
        }
    });
    return like.is_double() ? work(double{}) : work(float{});
}

// Calls `work(index)` for each matrix of a stack. Many or small matrices share the threads among
// them; a few large ones each use all.
template <class E, class Work> void for_each_matrix(const Stack<E> &stack, const Work &work) {
    constexpr Index task_entries = 2048, large = Index{1} << 16;
    const Index entries = std::max<Index>(stack.first.rows * stack.first.columns, 1);
    const Index at_once = entries >= large ? stack.count : divide_up(task_entries, entries);
    parallel_ranges(stack.count, std::max<Index>(at_once, 1), [&](Index first, Index count) {
        for (Index index = first; index < first + count; ++index) {
            work(index);
        }
    });
}

} // namespace quatreg
