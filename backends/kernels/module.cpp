// The extension module: which build the processor runs, the threads, and the kernels.
#include "bindings.hpp"
#include "sweep_budget.hpp"

#ifdef __x86_64__
#include <cpuid.h>
#endif

namespace quatreg {
namespace {

// The best build that this processor runs. Ask the baseline build, which loads anywhere.
const char *best_instruction_set() {
#ifdef __x86_64__
    // By hand, since __builtin_cpu_supports needs a runtime library that clang-cl does not link.
    const auto has = [](unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; };
    unsigned a = 0, b = 0, c = 0, d = 0, saved_registers = 0;
    if (__get_cpuid(1, &a, &b, &c, &d) == 0 || !has(c, bit_FMA | bit_OSXSAVE) ||
        __get_cpuid_count(7, 0, &a, &b, &c, &d) == 0) {
        return "baseline";
    }
    // The system must save the wide registers when it switches threads.
    constexpr unsigned of_avx = 0x06, of_avx512 = 0xe6;
    asm volatile("xgetbv" : "=a"(saved_registers), "=d"(d) : "c"(0));
    if (has(b, bit_AVX2) && has(saved_registers, of_avx)) {
        const bool is_wider = has(b, bit_AVX512F | bit_AVX512DQ | bit_AVX512VL);
        return is_wider && has(saved_registers, of_avx512) ? "avx512" : "avx2";
    }
#elif defined(__aarch64__)
    return "neon";
#endif
    return "baseline";
}

template <class Work> void without_pythons_lock(const Work &work) {
    const std::unique_ptr<PyThreadState, void (*)(PyThreadState *)> released(PyEval_SaveThread(),
                                                                             take_lock_again);
    work();
}

// Calls `work` on this thread alone, and returns a (moment, seconds) for each entry of the log.
nb::list log_of_tasks(const nb::callable &work) {
    std::vector<LogEntry> log;
    const std::unique_ptr<void, void (*)(void *)> ending(&log, [](void *) { keep_log(nullptr); });
    keep_log(&log);
    python_result([&] { return PyObject_CallNoArgs(work.ptr()); });
    nb::list entries;
    for (const LogEntry &entry : log) {
        entries.append(nb::make_tuple(static_cast<int>(entry.moment), entry.seconds));
    }
    return entries;
}

} // namespace
} // namespace quatreg

// threadpoolctl knows the library by these.
extern "C" {
NB_EXPORT int quatreg_get_num_threads() { return quatreg::thread_count(); }
NB_EXPORT void quatreg_set_num_threads(int count) { quatreg::set_thread_count(count); }
}

// The indirection lets the name, which the build defines, expand first.
#define QUATREG_MODULE(name, variable) NB_MODULE(name, variable)

QUATREG_MODULE(QUATREG_MODULE_NAME, module) {
    using namespace quatreg;
    module.def("best_instruction_set", best_instruction_set);
    module.def("thread_count", thread_count);
    module.def("set_thread_count",
               [](int count) { without_pythons_lock([=] { set_thread_count(count); }); });
    module.def("end_workers", [] { without_pythons_lock(end_workers); });
    module.def("log_of_tasks", log_of_tasks);
    module.def("sweeps_taken", [] { return sweeps_taken.load(); });
    define_combinations(module);
    define_dense(module);
    define_entrywise(module);
    define_sparse(module);
    define_schur(module);
    define_small_problems(module);
}
