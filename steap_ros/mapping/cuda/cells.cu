// Boxes of cells in a grid, and copies between a grid and the packed cells of a box.

struct Cell {
  int i, j, k;
};

struct Box {
  int nx, ny, nz;  // of the whole grid
  Cell low, size;

  __device__ Cell cell(int n) const {
    return {low.i + n / (size.j * size.k), low.j + n / size.k % size.j, low.k + n % size.k};
  }
  __device__ bool in_grid(Cell c) const { return 0 <= c.i && c.i < nx && 0 <= c.j && c.j < ny && 0 <= c.k && c.k < nz; }
  __device__ int index(Cell c) const { return (c.i * ny + c.j) * nz + c.k; }
  __device__ int index(int n) const { return index(cell(n)); }
};

// A cell has `width` bytes, and each thread moves one byte.
KERNEL pack(int threads, Box box, int width, const void* grid, void* packed) {
  ITEM(n);
  ((char*)packed)[n] = ((const char*)grid)[box.index(n / width) * width + n % width];
}

KERNEL unpack(int threads, Box box, int width, void* grid, const void* packed) {
  ITEM(n);
  ((char*)grid)[box.index(n / width) * width + n % width] = ((const char*)packed)[n];
}
