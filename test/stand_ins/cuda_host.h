// What CUDA C needs to run on the host: one thread after another, in a shuffled order.

#include <math.h>

#include <algorithm>
#include <numeric>
#include <random>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#define __global__
#define __device__

static struct {
  unsigned x;
} threadIdx, blockIdx, blockDim;

inline int min(int a, int b) { return a < b ? a : b; }
inline int max(int a, int b) { return a > b ? a : b; }
inline int atomicOr(int* place, int value) { return std::exchange(*place, *place | value); }
inline int atomicMin(int* place, int value) { return std::exchange(*place, min(*place, value)); }
inline int atomicMax(int* place, int value) { return std::exchange(*place, max(*place, value)); }
inline int atomicAdd(int* place, int value) { return std::exchange(*place, *place + value); }
inline double atomicAdd(double* place, double value) { return std::exchange(*place, *place + value); }

// A parameter's type as NumPy spells it, after a star if it is a pointer.
template <typename T>
std::string spelled() {
  if constexpr (std::is_pointer_v<T>) return "*" + spelled<std::remove_cv_t<std::remove_pointer_t<T>>>();
  else if constexpr (std::is_void_v<T>) return "";
  else {
    const char* kind = std::is_class_v<T> ? "V" : std::is_same_v<T, bool> ? "b" : std::is_floating_point_v<T> ? "f"
                       : std::is_signed_v<T> ? "i" : "u";
    return kind + std::to_string(sizeof(T));
  }
}

template <typename... Parameters>
std::string signature(void (*)(Parameters...)) {
  return ((spelled<Parameters>() + " ") + ...);
}

// As cuLaunchKernel does, this takes the address of each argument's bytes.
template <typename... Parameters, size_t... N>
void call(void (*kernel)(Parameters...), void** arguments, std::index_sequence<N...>) {
  kernel(*static_cast<Parameters*>(arguments[N])...);
}

template <typename... Parameters>
void launch(void (*kernel)(Parameters...), unsigned blocks, unsigned threads, void** arguments) {
  static std::minstd_rand random;
  std::vector<unsigned> order(blocks * threads);
  std::iota(order.begin(), order.end(), 0);
  std::shuffle(order.begin(), order.end(), random);
  blockDim.x = threads;
  for (unsigned n : order) {
    blockIdx.x = n / threads;
    threadIdx.x = n % threads;
    call(kernel, arguments, std::index_sequence_for<Parameters...>());
  }
}

#define EXPORT(kernel)                                                                    \
  extern "C" void launch_##kernel(unsigned blocks, unsigned threads, void** arguments) { \
    launch(kernel, blocks, threads, arguments);                                           \
  }                                                                                       \
  extern "C" const char* signature_##kernel() {                                           \
    static const std::string text = signature(kernel);                                    \
    return text.c_str();                                                                  \
  }
