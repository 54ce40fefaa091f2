// The regions of grid.py, and copies between a grid and the packed cells of a region.

struct Cell {
  int i, j, k;
};

// A box of cells in a grid. Its cells are numbered from 0 in C order, one for each thread.
struct Region {
  int nx, ny, nz;  // of the whole grid
  Cell low, shape;

  __device__ Cell cell(int n) const {
    return {low.i + n / (shape.j * shape.k), low.j + n / shape.k % shape.j, low.k + n % shape.k};
  }
  __device__ bool in_grid(Cell c) const {
    return 0 <= c.i && c.i < nx && 0 <= c.j && c.j < ny && 0 <= c.k && c.k < nz;
  }
  // A cell's flat index in the whole grid.
  __device__ int index(Cell c) const { return (c.i * ny + c.j) * nz + c.k; }
  __device__ int index(int n) const { return index(cell(n)); }
};

// Copy a region of a grid to `packed`, with a thread for each byte.
KERNEL pack(int threads, Region region, int cell_bytes, const void* grid, void* packed) {
  ITEM(n);
  const int byte = region.index(n / cell_bytes) * cell_bytes + n % cell_bytes;
  ((char*)packed)[n] = ((const char*)grid)[byte];
}

// Copy `packed` to a region of a grid, with a thread for each byte.
KERNEL unpack(int threads, Region region, int cell_bytes, void* grid, const void* packed) {
  ITEM(n);
  const int byte = region.index(n / cell_bytes) * cell_bytes + n % cell_bytes;
  ((char*)grid)[byte] = ((const char*)packed)[n];
}
