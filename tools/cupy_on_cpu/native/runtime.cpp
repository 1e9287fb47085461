// The CUDA runtime and driver: two devices without peer access, whose memory is the host's.
// Everything is done before the call returns, so streams and events have nothing to do.
#include <unistd.h>

#include <atomic>
#include <chrono>
#include <cstdlib>
#include <cstring>
#include <map>
#include <mutex>

#include "grid.h"

namespace {

enum Status {
    ok = 0,
    invalid_value = 1,
    out_of_memory = 2,
    not_initialised = 3,
    invalid_device = 101
};
enum Count { launches, library_calls, uploads, waits };

constexpr int devices = 2, on_host = -1, version = 12090;
constexpr size_t capacity = size_t{8} << 30, alignment = 512;

struct Allocation {
    size_t size;
    int device;
};

// Never destroyed: arrays are still being freed as the process ends.
auto &allocations = *new std::map<const char *, Allocation>;
std::mutex guard;
size_t used[devices];
thread_local int current = 0;

int device_of(const void *pointer, size_t size = 1) {
    std::lock_guard lock(guard);
    const auto start = static_cast<const char *>(pointer);
    auto found = allocations.upper_bound(start);
    if (found-- == allocations.begin())
        return on_host;
    return start + size <= found->first + found->second.size ? found->second.device : on_host;
}

// CUDA cannot be used in a fork of a process that has used it.
bool is_fork() {
    static const pid_t first = getpid();
    return getpid() != first;
}

template <class T, class U> int give(T *place, U value) {
    *place = value;
    return ok;
}

const char *describe(int status) {
    switch (status) {
    case invalid_value:
        return "invalid argument";
    case out_of_memory:
        return "out of memory";
    case not_initialised:
        return "initialization error";
    case invalid_device:
        return "invalid device ordinal";
    default:
        return "cupy_on_cpu failed: see the standard error stream";
    }
}

} // namespace

extern "C" {

// For the Python half of the tool.
std::atomic<long> counts[4];
void count_library_call() { ++counts[library_calls]; }
int is_on_current_device(void *start, size_t size) { return device_of(start, size) == current; }
int succeed() { return ok; }

// Versions and errors.
int cudaDriverGetVersion(int *out) { return give(out, version); }
int cudaRuntimeGetVersion(int *out) { return give(out, version); }
int cudaGetLastError() { return ok; }
const char *cudaGetErrorName(int) { return "cudaError"; }
const char *cudaGetErrorString(int status) { return describe(status); }
const char *nvrtcGetErrorString(int) { return describe(-1); }
const char *cusparseGetErrorName(int) { return "CUSPARSE_STATUS"; }
const char *cusparseGetErrorString(int) { return describe(-1); }
int cuGetErrorName(int, const char **out) { return give(out, "CUDA_ERROR"); }
int cuGetErrorString(int status, const char **out) { return give(out, describe(status)); }

// Devices.
int cudaGetDeviceCount(int *out) { return give(out, devices); }
int cudaGetDevice(int *out) { return give(out, current); }
int cudaSetDevice(int id) { return id >= 0 && id < devices ? give(&current, id) : invalid_device; }
int cudaDeviceCanAccessPeer(int *out, int, int) { return give(out, 0); }
int cudaDeviceSynchronize() { return ok; }
int cuCtxGetCurrent(long *out) { return give(out, current + 1); }
int cuCtxGetDevice(int *out) { return give(out, current); }

int cudaDeviceGetAttribute(int *out, int attribute, int id) {
    if (id < 0 || id >= devices)
        return invalid_device;
    switch (attribute) {
    case 1:
    case 2:
    case 3:
        return give(out, grid::most_threads); // in a block, along x, along y
    case 4:
        return give(out, 64); // along z
    case 5:
        return give(out, 0x7fffffff); // blocks along x
    case 6:
    case 7:
        return give(out, 0xffff); // along y and z
    case 8:
    case 97:
        return give(out, grid::most_shared);
    case 10:
        return give(out, grid::warp);
    case 16:
        return give(out, 1); // multiprocessors
    case 75:
        return give(out, 8); // compute capability 8.0
    default:
        return give(out, 0);
    }
}

struct Properties { // cudaDeviceProp of CUDA 12
    char name[256] = "cupy_on_cpu", identity[32]{};
    size_t memory = capacity, shared = grid::most_shared;
    int registers = 65536, warp = grid::warp;
    size_t pitch = 0x7fffffff;
    int threads = grid::most_threads, block[3] = {1024, 1024, 64};
    int blocks[3] = {0x7fffffff, 0xffff, 0xffff}, clock = 0;
    size_t constant = 65536;
    int major = 8, minor = 0;
    char rest[664]{};
};

int cudaGetDeviceProperties(Properties *out, int) { return give(out, Properties{}); }

// Memory.
int cudaMalloc(void **out, size_t size) {
    if (is_fork())
        return not_initialised;
    if (!size)
        return give(out, nullptr);
    std::lock_guard lock(guard);
    if (size > capacity - used[current] || posix_memalign(out, alignment, size))
        return out_of_memory;
    std::memset(*out, 0xff, size); // NaN, so that reading what was never written shows
    allocations[static_cast<char *>(*out)] = {size, current};
    used[current] += size;
    return ok;
}

int cudaFree(char *pointer) {
    if (!pointer)
        return ok;
    std::lock_guard lock(guard);
    const auto entry = allocations.extract(pointer);
    if (!entry)
        return invalid_value;
    used[entry.mapped().device] -= entry.mapped().size;
    std::free(pointer);
    return ok;
}

int cudaHostAlloc(void **out, size_t size, unsigned) {
    return posix_memalign(out, alignment, size) ? out_of_memory : ok;
}

int cudaFreeHost(void *pointer) {
    std::free(pointer);
    return ok;
}

int cudaMemGetInfo(size_t *free, size_t *total) {
    *total = capacity;
    return give(free, capacity - used[current]);
}

struct PointerAttributes {
    int type, device;
    const void *on_device, *on_host;
};

int cudaPointerGetAttributes(PointerAttributes *out, const void *pointer) {
    const int id = device_of(pointer);
    if (id == on_host)
        return give(out, PointerAttributes{0, -2, nullptr, pointer});
    return give(out, PointerAttributes{2, id, pointer, nullptr});
}

int cudaMemcpy(void *to, const void *from, size_t size) {
    if (is_fork())
        return not_initialised;
    const bool to_host = device_of(to) == on_host, from_host = device_of(from) == on_host;
    if (to_host != from_host)
        ++counts[to_host ? waits : uploads];
    std::memmove(to, from, size);
    return ok;
}

int cudaMemset(void *to, int byte, size_t size) {
    if (size && device_of(to, size) == on_host)
        return invalid_value;
    std::memset(to, byte, size);
    return ok;
}

int cudaMemcpyAsync(void *to, const void *from, size_t size) { return cudaMemcpy(to, from, size); }
int cudaMemsetAsync(void *to, int byte, size_t size) { return cudaMemset(to, byte, size); }
int cudaMemcpyPeer(void *a, int, void *b, int, size_t n) { return cudaMemcpy(a, b, n); }
int cudaMemcpyPeerAsync(void *a, int, void *b, int, size_t n) { return cudaMemcpy(a, b, n); }

// Streams, and events, which hold the time at which they were recorded.
using Clock = std::chrono::steady_clock;
using Event = Clock::time_point;

int cudaStreamCreate(long *out) {
    static std::atomic<long> last = 16; // the first few mean default streams
    return give(out, ++last);
}

int cudaStreamCreateWithFlags(long *out) { return cudaStreamCreate(out); }
int cudaStreamCreateWithPriority(long *out) { return cudaStreamCreate(out); }
int cudaStreamIsCapturing(long, int *out) { return give(out, 0); }
int cudaStreamQuery() { return ok; }
int cudaStreamSynchronize() { return ok; }
int cudaStreamWaitEvent() { return ok; }
int cudaEventCreate(Event **out) { return give(out, new Event); }
int cudaEventCreateWithFlags(Event **out) { return cudaEventCreate(out); }
int cudaEventRecord(Event *event) { return give(event, Clock::now()); }
int cudaEventQuery() { return ok; }
int cudaEventSynchronize() { return ok; }

int cudaEventElapsedTime(float *out, Event *start, Event *end) {
    return give(out, std::chrono::duration<float, std::milli>(*end - *start).count());
}

int cudaEventDestroy(Event *event) {
    delete event;
    return ok;
}

// Kernels.
int cuFuncGetAttribute(int *out, int attribute) {
    return give(out, attribute == 0 ? grid::most_threads : 0);
}

int cuLaunchKernel(const grid::Kernel *kernel, unsigned gx, unsigned gy, unsigned gz, unsigned bx,
                   unsigned by, unsigned bz, unsigned shared, long, void **arguments) {
    const size_t threads = size_t{bx} * by * bz;
    if (!gx || !gy || !gz || gy > 0xffff || gz > 0xffff)
        return invalid_value;
    if (!threads || threads > grid::most_threads || shared > grid::most_shared)
        return invalid_value;
    ++counts[launches];
    grid::launch(*kernel, {gx, gy, gz}, {bx, by, bz}, arguments);
    return ok;
}

} // extern "C"
