# Builds main.c for the first BBC micro:bit, whose nRF51 has a Cortex-M0:
#
#     cmake -S . -B build && cmake --build build
#     qemu-system-arm -M microbit -display none -serial stdio -kernel build/example
cmake_minimum_required(VERSION 3.13)

set(CMAKE_SYSTEM_NAME Generic)
set(CMAKE_C_COMPILER arm-none-eabi-gcc)
set(CMAKE_C_FLAGS_INIT "-mcpu=cortex-m0 -mthumb -Os -ffunction-sections -Wall -Wextra -Werror")
set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)
project(example C)

add_subdirectory(../.. tinytally)

add_executable(example main.c board.c startup.c)
target_link_libraries(example tinytally)
target_link_options(example PRIVATE
  -T${CMAKE_CURRENT_SOURCE_DIR}/nrf51.ld -nostartfiles --specs=nano.specs -Wl,--gc-sections)
