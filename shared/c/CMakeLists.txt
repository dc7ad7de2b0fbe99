# In your own project: add_subdirectory(tinytally), and link the target `tinytally`.
cmake_minimum_required(VERSION 3.13)
project(tinytally C)

file(GLOB_RECURSE sources src/*.c)
add_library(tinytally STATIC ${sources})
target_include_directories(tinytally PUBLIC src)
target_compile_features(tinytally PUBLIC c_std_99)

# With --gc-sections, a program then links only the functions that it uses.
if(CMAKE_C_COMPILER_ID MATCHES "GNU|Clang")
  target_compile_options(tinytally PRIVATE -ffunction-sections -fdata-sections)
endif()
