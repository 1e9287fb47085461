// What is left of a flat picture, or of a repeated column, shrinks until it is subnormal, and many
// processors then take a hundred times as long. Beside a matrix of moderate norm it may as well be
// zero.
#pragma once

#include <cstdint>

namespace quatreg {

// A thread's control bits for floating point.
using FloatMode = std::uint64_t;

#ifdef __x86_64__
constexpr FloatMode flush_to_zero = 0x8040, exception_flags = 0x3f;
inline FloatMode float_mode() { return __builtin_ia32_stmxcsr() & ~exception_flags; }
inline void set_float_mode(FloatMode mode) { __builtin_ia32_ldmxcsr(static_cast<unsigned>(mode)); }
#elif defined(__aarch64__)
constexpr FloatMode flush_to_zero = FloatMode{1} << 24;
inline FloatMode float_mode() {
    FloatMode mode = 0;
    asm volatile("mrs %0, fpcr" : "=r"(mode));
    return mode;
}
inline void set_float_mode(FloatMode mode) { asm volatile("msr fpcr, %0" : : "r"(mode)); }
#else
constexpr FloatMode flush_to_zero = 0;
inline FloatMode float_mode() { return 0; }
inline void set_float_mode(FloatMode /*mode*/) {}
#endif

// Sets the mode for as long as it exists. The tasks of a job take the mode of the job's thread.
class InFloatMode {
  public:
    explicit InFloatMode(FloatMode mode) : before_(float_mode()), differs_(mode != before_) {
        if (differs_) {
            set_float_mode(mode);
        }
    }
    ~InFloatMode() {
        if (differs_) {
            set_float_mode(before_);
        }
    }
    InFloatMode(const InFloatMode &) = delete;
    InFloatMode &operator=(const InFloatMode &) = delete;

  private:
    FloatMode before_;
    bool differs_;
};

} // namespace quatreg
