// Prints the serialised size and the RAM of DataSketches' CPC after 50,000 keys, for three sizes.

#include <cpc_sketch.hpp>

#include <cstdio>

static size_t held; // on the heap, without the allocator's own overhead

template <typename T> struct counting : std::allocator<T> {
    counting() = default;
    template <typename U> counting(const counting<U> &) {}
    template <typename U> struct rebind {
        using other = counting<U>;
    };
    T *allocate(size_t count) {
        held += count * sizeof(T);
        return std::allocator<T>::allocate(count);
    }
    void deallocate(T *block, size_t count) {
        held -= count * sizeof(T);
        std::allocator<T>::deallocate(block, count);
    }
};

int main() {
    for (uint8_t log_size : {7, 9, 11}) {
        size_t before = held;
        datasketches::cpc_sketch_alloc<counting<uint8_t>> sketch(log_size);
        for (uint64_t key = 0; key < 50000; key++) {
            sketch.update(key);
        }
        size_t ram = held - before + sizeof sketch;
        std::printf("%zu %zu\n", sketch.serialize().size(), ram);
    }
}
