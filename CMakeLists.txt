# Builds gputs._native, the cpu back end. If this fails, pyproject.toml installs without it.
cmake_minimum_required(VERSION 3.18...3.31)
project(gputs LANGUAGES CXX)

option(GPUTS_WERROR "Treat compiler warnings in kernels/ as errors" OFF)
option(GPUTS_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)

# name:lanes, widest first.
set(instruction_sets baseline:2)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  list(PREPEND instruction_sets avx512:8 avx2:4)
endif()
set(GPUTS_INSTRUCTION_SETS "" CACHE STRING "Build only these, such as avx2:4, to compile sooner")
if(GPUTS_INSTRUCTION_SETS)
  set(instruction_sets ${GPUTS_INSTRUCTION_SETS})
endif()
set(avx512_flags -mavx512f -mavx512dq -mavx512vl -mfma -mprefer-vector-width=512)
set(avx2_flags -mavx2 -mfma)

set(generated ${CMAKE_CURRENT_BINARY_DIR}/generated)
execute_process(
  COMMAND ${Python_EXECUTABLE} -B ${PROJECT_SOURCE_DIR}/kernels/cpu/generate.py ${generated}
          ${instruction_sets}
  RESULT_VARIABLE generator_failed)
if(generator_failed)
  message(FATAL_ERROR "could not generate the kernels' entry points")
endif()
file(GLOB declarations CONFIGURE_DEPENDS gputs/_kernels/*.py kernels/cpu/generate.py)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${declarations})
file(GLOB kernel_sources ${generated}/kernel_*.cpp)

set(optimise -O2 $<$<CXX_COMPILER_ID:GNU>:-fpeel-loops>)
if(GPUTS_SANITIZE)
  set(optimise -O1)
  add_compile_definitions(GPUTS_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all)
  add_link_options(-fsanitize=address,undefined)
endif()

set(warnings -Wall -Wextra $<$<BOOL:${GPUTS_WERROR}>:-Werror>)
nanobind_add_module(_native NB_SUPPRESS_WARNINGS kernels/cpu/module.cpp)
target_include_directories(_native PRIVATE kernels ${generated})
target_compile_options(_native PRIVATE ${warnings})

foreach(each ${instruction_sets})
  string(REPLACE ":" ";" each ${each})
  list(GET each 0 name)
  list(GET each 1 lanes)
  add_library(kernels_${name} OBJECT ${kernel_sources})
  target_include_directories(kernels_${name} PRIVATE kernels)
  target_compile_definitions(kernels_${name} PRIVATE GPUTS_INSTRUCTION_SET=${name}
                                                     GPUTS_LANES=${lanes})
  target_compile_options(kernels_${name} PRIVATE ${${name}_flags} ${warnings} ${optimise}
                                                 -ffp-contract=off -fno-math-errno)
  if(${name}_flags) # Reading the intrinsics takes longer than compiling most kernels.
    target_precompile_headers(kernels_${name} PRIVATE <immintrin.h>)
  endif()
  target_link_libraries(_native PRIVATE kernels_${name})
endforeach()

install(TARGETS _native LIBRARY DESTINATION gputs)
