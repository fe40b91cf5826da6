// Runs a program's host build, and its PTX through the driver API, and compares every result.
// The program is compiled in front of this file. Usage: compare FILE.ptx
#include <cuda.h>
#include <stdio.h>
#include <stdlib.h>

constexpr u32 ALL = BLOCKS * THREADS, RESULTS = ALL * OUTPUTS + TOTALS;
static u64 inputs[3 * ALL], on_host[RESULTS], on_device[RESULTS];

#define CHECK(call) \
    if (CUresult result = call) fprintf(stderr, "%s gave %d\n", #call, result), exit(1)

// Every pair of hard values, then random ones.
static void make_inputs() {
    const u64 hard[] = {0,          1,          2,           31,         32,        63,        64,    0x80,     0x8000,
                        0x7fffffff, 0x80000000, 0xffffffffu, 1ull << 32, ~0u + 2ull, ~0ull / 2, 1ull << 63, ~1ull, ~0ull};
    const u32 n = sizeof hard / sizeof *hard;
    u64 state = 1;
    for (u64 &input : inputs) state ^= state << 13, state ^= state >> 7, input = state ^= state << 17;
    for (u32 i = 0; i < n * n; i++)
        inputs[3 * i] = hard[i / n], inputs[3 * i + 1] = hard[i % n], inputs[3 * i + 2] = hard[(i / n + 5 * i) % n];
}

static void *host_thread(void *index) {
    threadIdx.x = u64(index);
    for (blockIdx.x = 0; blockIdx.x < BLOCKS; blockIdx.x++) {
        run(inputs, on_host, on_host + ALL * OUTPUTS);
        __syncthreads();
    }
    return nullptr;
}

static void run_on_host() {
    pthread_t threads[THREADS];
    pthread_barrier_init(&block_barrier, nullptr, THREADS);
    for (auto &barrier : warp_barriers) pthread_barrier_init(&barrier, nullptr, 32);
    for (u64 i = 0; i < THREADS; i++)
        if (pthread_create(&threads[i], nullptr, host_thread, (void *)i)) perror("pthread_create"), exit(1);
    for (pthread_t thread : threads) pthread_join(thread, nullptr);
}

static void run_on_device(const char *ptx) {
    CUdevice device;
    CUcontext context;
    CUmodule module;
    CUfunction kernel;
    CUdeviceptr in, out;
    CHECK(cuInit(0));
    CHECK(cuDeviceGet(&device, 0));
    CHECK(cuDevicePrimaryCtxRetain(&context, device));
    CHECK(cuCtxSetCurrent(context));
    CHECK(cuModuleLoad(&module, ptx));
    CHECK(cuModuleGetFunction(&kernel, module, "run"));
    CHECK(cuMemAlloc(&in, sizeof inputs));
    CHECK(cuMemAlloc(&out, sizeof on_device));
    CHECK(cuMemcpyHtoD(in, inputs, sizeof inputs));
    CHECK(cuMemsetD8(out, 0, sizeof on_device));
    CUdeviceptr totals = out + ALL * OUTPUTS * sizeof(u64);
    void *arguments[] = {&in, &out, &totals};
    CHECK(cuLaunchKernel(kernel, BLOCKS, 1, 1, THREADS, 1, 1, 0, nullptr, arguments, nullptr));
    CHECK(cuMemcpyDtoH(on_device, out, sizeof on_device));
    CHECK(cuDevicePrimaryCtxRelease(device));
}

int main(int count, char **arguments) {
    if (count != 2) return fputs("usage: compare FILE.ptx\n", stderr), 1;
    make_inputs();
    run_on_host();
    run_on_device(arguments[1]);
    u32 nonzero = 0;
    for (u32 i = 0; i < RESULTS; i++) {
        nonzero += on_host[i] != 0;
        if (on_host[i] == on_device[i]) continue;
        fprintf(stderr, "result %u of thread %u is %#llx on the host and %#llx on the device\n", i % OUTPUTS,
                i / OUTPUTS, on_host[i], on_device[i]);
        return 1;
    }
    if (nonzero < ALL) return fputs("the program gave next to no results\n", stderr), 1;
}
