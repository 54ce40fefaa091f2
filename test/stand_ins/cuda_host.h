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
inline int atomicOr(int* address, int value) {
  return std::exchange(*address, *address | value);
}
inline int atomicMin(int* address, int value) {
  return std::exchange(*address, min(*address, value));
}
inline int atomicMax(int* address, int value) {
  return std::exchange(*address, max(*address, value));
}
inline int atomicAdd(int* address, int value) {
  return std::exchange(*address, *address + value);
}
inline double atomicAdd(double* address, double value) {
  return std::exchange(*address, *address + value);
}

// The letter that NumPy has for a kind of type.
template <typename T>
const char* dtype_kind() {
  if (std::is_class_v<T>) return "V";
  if (std::is_same_v<T, bool>) return "b";
  if (std::is_floating_point_v<T>) return "f";
  return std::is_signed_v<T> ? "i" : "u";
}

// A parameter's type as NumPy writes it, such as "f4", after a star if it is a pointer.
template <typename T>
std::string dtype_name() {
  if constexpr (std::is_pointer_v<T>) {
    return "*" + dtype_name<std::remove_cv_t<std::remove_pointer_t<T>>>();
  } else if constexpr (std::is_void_v<T>) {
    return "";
  } else {
    return dtype_kind<T>() + std::to_string(sizeof(T));
  }
}

template <typename... Parameters>
std::string signature(void (*)(Parameters...)) {
  return ((dtype_name<Parameters>() + " ") + ...);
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

// The two functions through which cuda_host.py calls a kernel.
#define EXPORT(kernel)                                                                    \
  extern "C" void launch_##kernel(unsigned blocks, unsigned threads, void** arguments) {  \
    launch(kernel, blocks, threads, arguments);                                           \
  }                                                                                       \
  extern "C" const char* signature_##kernel() {                                           \
    static const std::string text = signature(kernel);                                    \
    return text.c_str();                                                                  \
  }
