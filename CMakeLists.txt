cmake_minimum_required(VERSION 3.24)
project(ccbm_fd LANGUAGES CXX)

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)

pybind11_add_module(_native csrc/bindings.cpp csrc/marginal.cpp csrc/minima.cpp csrc/rings.cpp
                    csrc/scattering.cpp csrc/scan_rows.cpp
                    csrc/scan_tiles.cpp csrc/substitution.cpp)
target_compile_features(_native PRIVATE cxx_std_17)
# `make` adds CMAKE_COMPILE_WARNING_AS_ERROR; a user's newer compiler must not fail an install.
target_compile_options(_native PRIVATE -Wall -Wextra -Wpedantic -Wconversion -Wshadow
                                       -ffp-contract=fast)

# Where the toolchain can, hot loops are compiled twice and the processor picks one at load time.
# Clang only warns of a target that it does not know, so the probe must take a warning for a no.
include(CheckCXXSourceCompiles)
set(CMAKE_REQUIRED_FLAGS -Werror)
check_cxx_source_compiles([[
  #ifndef __x86_64__
  #error "the clones are for x86-64"
  #endif
  __attribute__((target_clones("arch=x86-64-v3", "default"))) int zero() { return 0; }
  int main() { return zero(); }
]] CCBM_HAS_TARGET_CLONES)
if(CCBM_HAS_TARGET_CLONES)
  target_compile_definitions(_native PRIVATE CCBM_HAS_TARGET_CLONES)
endif()

install(TARGETS _native DESTINATION ccbm_fd)
