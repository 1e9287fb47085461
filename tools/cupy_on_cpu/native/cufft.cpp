// The functions that CuPy wants from cuFFT. Each hands its arguments on to cufft.py.

#define FUNCTIONS(X)                                                                               \
    X(Create)                                                                                      \
    X(Destroy)                                                                                     \
    X(GetVersion)                                                                                  \
    X(MakePlan1d)                                                                                  \
    X(MakePlanMany)                                                                                \
    X(SetAutoAllocation)                                                                           \
    X(SetStream)                                                                                   \
    X(SetWorkArea)                                                                                 \
    X(ExecC2C)                                                                                     \
    X(ExecC2R)                                                                                     \
    X(ExecR2C)                                                                                     \
    X(ExecZ2Z)                                                                                     \
    X(ExecZ2D)                                                                                     \
    X(ExecD2Z)                                                                                     \
    X(XtExec)                                                                                      \
    X(XtExecDescriptorC2C)                                                                         \
    X(XtExecDescriptorZ2Z)                                                                         \
    X(XtMakePlanMany)                                                                              \
    X(XtMemcpy)                                                                                    \
    X(XtSetGPUs)                                                                                   \
    X(XtSetWorkArea)

// A jump leaves the arguments where they are, whatever their types.
#define DEFINE(name)                                                                               \
    __attribute__((visibility("hidden"))) void *to_##name;                                         \
    __attribute__((naked)) void cufft##name() { asm("jmp *to_" #name "(%rip)"); }
#define CONNECT(name) to_##name = find("cufft" #name);

extern "C" {
FUNCTIONS(DEFINE)
void connect_all(void *(*find)(const char *)) { FUNCTIONS(CONNECT) }
}
