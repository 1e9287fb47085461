// NumPy arrays as the kernels' views, through Python's buffer protocol.
#pragma once

#include <nanobind/nanobind.h>

#include "matrix.hpp"
#include "subnormals.hpp"
#include "threads.hpp"

#include <chrono>
#include <cstdint>
#include <exception>
#include <stdexcept>
#include <string_view>
#include <thread>

namespace quatreg {

namespace nb = nanobind;
using Array = nb::handle;

inline void require(bool condition, const char *message) {
    if (!condition) {
        throw std::invalid_argument(message);
    }
}

// Every call into Python goes through this, since any may let go of Python's lock. Python ends a
// daemon thread that asks for the lock while the process exits, by unwinding its stack. That would
// crash the process, so such a thread sleeps for good, as from Python 3.14 on. `call` must not
// throw.
template <class Call> auto into_python(const Call &call) {
    struct Sleeper {
        bool is_unwinding = true;
        ~Sleeper() {
            while (is_unwinding) { // NOLINT(bugprone-infinite-loop)
                std::this_thread::sleep_for(std::chrono::hours(1));
            }
        }
    } sleeper;
    const auto result = call();
    sleeper.is_unwinding = false;
    return result;
}

// The object that a `call` of Python's C API returns, or else its exception.
template <class Call> nb::object python_result(const Call &call) {
    nb::object result = nb::steal(into_python(call));
    if (!result.is_valid()) {
        throw nb::python_error();
    }
    return result;
}

inline void take_lock_again(PyThreadState *state) {
    into_python([state] {
        PyEval_RestoreThread(state);
        return true;
    });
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
        if (PyObject_GetBuffer(array.ptr(), &buffer_, flags) != 0) {
            throw nb::python_error();
        }
    }

    Py_buffer buffer_{};
};

// Its type is known by its size alone. NumPy takes longer to spell out a format than to do the
// rest.
struct Contiguous : Memory {
    explicit Contiguous(nb::handle array) : Memory(array, PyBUF_C_CONTIGUOUS) {}
};

// Any array, which can say whether it is plain enough for a loop over its entries.
struct Strided : Memory {
    explicit Strided(nb::handle array) : Memory(array, PyBUF_RECORDS_RO) {}

    [[nodiscard]] bool are_plain_entries() const {
        return buffer_.ndim > 0 && buffer_.shape[buffer_.ndim - 1] == 4 &&
               is_native_float(buffer_.format) && PyBuffer_IsContiguous(&buffer_, 'C') != 0;
    }
    [[nodiscard]] bool is_one_entry() const { return buffer_.ndim == 1; }
    [[nodiscard]] bool has_shape_of(const Strided &other) const {
        return std::equal(buffer_.shape, buffer_.shape + buffer_.ndim, other.buffer_.shape,
                          other.buffer_.shape + other.buffer_.ndim);
    }
};

// An array (m, n, components), or a stack (count, m, n, components), that may stand for its
// adjoint.
class Matrices : public Memory {
  public:
    explicit Matrices(nb::handle array, bool is_adjoint = false)
        : Memory(array, PyBUF_RECORDS_RO), is_adjoint_(is_adjoint) {
        require(buffer_.ndim == 3 || buffer_.ndim == 4, "Expected a matrix or a stack of them.");
        if (!has_whole_entries()) { // never so for an output, which is freshly allocated
            const nb::object copied =
                python_result([&] { return PyObject_CallMethod(array.ptr(), "copy", nullptr); });
            PyBuffer_Release(&buffer_);
            acquire(copied, PyBUF_RECORDS_RO);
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

struct Interrupted : std::exception {};

inline void check_for_signals(void *state) {
    take_lock_again(static_cast<PyThreadState *>(state));
    const bool has_raised = into_python(PyErr_CheckSignals) != 0;
    PyEval_SaveThread();
    if (has_raised) {
        throw Interrupted();
    }
}

// Calls `work` with a float or a double, whichever `like` holds. Meanwhile other Python threads
// run, and Ctrl-C is heard.
template <class Work> void compute(const Memory &like, const Work &work, FloatMode mode = 0) {
    std::exception_ptr failure;
    PyThreadState *state = PyEval_SaveThread();
    try {
        const Interruptible interruptible(check_for_signals, state);
        const InFloatMode in_mode(float_mode() | mode);
        like.is_double() ? work(double{}) : work(float{});
    } catch (const std::exception &) {
        failure = std::current_exception();
    }
    take_lock_again(state);
    if (failure) {
        if (PyErr_Occurred() != nullptr) {
            throw nb::python_error();
        }
        std::rethrow_exception(failure);
    }
}

// The same for a matrix of moderate norm, beside which a subnormal number is nothing.
template <class Work> void factorise(const Memory &like, const Work &work) {
    compute(like, work, flush_to_zero);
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
