cmake_minimum_required(VERSION 3.18...3.31)
project(thermopiv LANGUAGES CXX)

option(THERMOPIV_WERROR "Treat compiler warnings as errors" OFF)
option(THERMOPIV_SANITIZE "Build with AddressSanitizer" OFF)

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang|IntelLLVM")
  message(FATAL_ERROR "The cpu back end needs the vector extensions of GCC or Clang")
endif()
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)

find_package(Threads REQUIRED)
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
execute_process(
  COMMAND "${Python_EXECUTABLE}" -m nanobind --cmake_dir
  OUTPUT_VARIABLE nanobind_ROOT OUTPUT_STRIP_TRAILING_WHITESPACE)
find_package(nanobind CONFIG REQUIRED)

# Never -ffast-math: NaN marks missing pixels and vectors.
set(common_flags -Wall -Wextra -fno-math-errno -fno-trapping-math -ffp-contract=fast)
if(CMAKE_CXX_COMPILER_ID MATCHES "Clang|IntelLLVM")
  # A loop left scalar is no fault. Clang reports it where it is inlined, out of a pragma's reach.
  list(APPEND common_flags -Wno-pass-failed)
endif()
if(THERMOPIV_WERROR)
  list(APPEND common_flags -Werror)
endif()
if(THERMOPIV_SANITIZE)
  list(APPEND common_flags -fsanitize=address -fno-omit-frame-pointer -g1 -O1)
  # Checks as calls: inlined into the unrolled kernels, they are slow to compile.
  add_compile_options("$<$<CXX_COMPILER_ID:GNU>:--param=asan-instrumentation-with-call-threshold=0>")
  add_link_options(-fsanitize=address)
  set(keep_symbols NOSTRIP)
endif()

nanobind_add_module(_native NB_SUPPRESS_WARNINGS ${keep_symbols}
  kernels/cpu/module.cpp kernels/cpu/team.cpp kernels/cpu/piv/binding.cpp
  kernels/cpu/stages/binding.cpp kernels/cpu/thermal/binding.cpp)
target_compile_options(_native PRIVATE ${common_flags})
target_link_libraries(_native PRIVATE Threads::Threads)

function(add_instruction_set name)
  add_library(${name} OBJECT kernels/cpu/piv/operations.cpp
    kernels/cpu/stages/operations.cpp kernels/cpu/thermal/operations.cpp)
  target_compile_definitions(${name} PRIVATE THERMOPIV_ISA=${name})
  target_compile_options(${name} PRIVATE ${common_flags} ${ARGN})
  target_link_libraries(_native PRIVATE ${name})
endfunction()

add_instruction_set(baseline)
include(CheckCXXSourceCompiles)
check_cxx_source_compiles("#ifndef __x86_64__\n#error\n#endif\nint main() {}" THERMOPIV_X86)
if(THERMOPIV_X86)
  add_instruction_set(avx2 -mavx2 -mfma -mtune=haswell)
  add_instruction_set(avx512 -mavx512f -mavx512dq -mavx512bw -mavx512vl -mfma
    -mtune=skylake-avx512 -mprefer-vector-width=512)
  target_compile_definitions(_native PRIVATE THERMOPIV_X86)
endif()

install(TARGETS _native LIBRARY DESTINATION thermopiv/backends/cpu)
