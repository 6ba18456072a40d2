// Input that waits for its step, for all cells of a pool.
//
// The kernel reads [block][step of the slice][input row]. A small pool adds events straight into
// such an array. For a large one the array would overflow the cache and be mostly zeros, so events
// are queued by tile and added up just before the tile is advanced.
#pragma once

#include <algorithm>
#include <cstdlib>
#include <memory>
#include <new>
#include <vector>

#include "kernel.h"

namespace olf {
namespace {

constexpr size_t TILE_BLOCKS = 2;
constexpr size_t TILE_CELLS = TILE_BLOCKS * LANES;
constexpr size_t DIRECT_BYTES = 1 << 20;

inline double on_grid(double value) { return (value + GRID_ROUNDER) - GRID_ROUNDER; }

class Queue {
 public:
  struct Entry {
    std::uint32_t place;
    float lfp;
    double value;
  };

  void push(const Entry& entry) {
    if (end_ == limit_) [[unlikely]] grow();
    *end_++ = entry;
  }
  Entry* begin() { return store_.get(); }
  Entry* end() { return end_; }
  void cut(Entry* end) { end_ = end; }

 private:
  [[gnu::noinline]] void grow() {
    const size_t size = end_ - begin(), capacity = size + size / 2 + 32;
    std::unique_ptr<Entry[]> larger(new Entry[capacity]);
    end_ = std::copy(begin(), end_, larger.get());
    store_ = std::move(larger);
    limit_ = begin() + capacity;
  }

  Entry* end_ = nullptr;
  Entry* limit_ = nullptr;
  std::unique_ptr<Entry[]> store_;
};

// One input row at one step, in every cell of the pool.
struct Slot {
  double* sums = nullptr;
  Queue* queues = nullptr;
  std::uint32_t offset = 0;
  std::uint32_t block_stride = 0;
  bool has_lfp = false;

  explicit operator bool() const { return sums or queues; }

  void add_directly(std::uint32_t cell, double value, double lfp) const {
    double* sum = sums + size_t(cell / LANES) * block_stride + cell % LANES;
    sum[0] += on_grid(value);
    if (has_lfp) sum[LANES] += on_grid(float(lfp));
  }

  void enqueue(std::uint32_t cell, double value, double lfp) const {
    const std::uint32_t place = offset + cell / LANES % TILE_BLOCKS * block_stride + cell % LANES;
    queues[cell / TILE_CELLS].push({place, has_lfp ? float(lfp) : 0.0f, value});
  }

  void add(std::uint32_t cell, double value, double lfp = 0.0) const {
    sums ? add_directly(cell, value, lfp) : enqueue(cell, value, lfp);
  }
};

class Inbox {
 public:
  // Cells may be added between simulations; what is waiting for the others is kept.
  void configure(size_t blocks, int rows, long slice_steps, long max_delay_steps) {
    const size_t slices = 2 + (max_delay_steps - 1) / slice_steps;
    if (slice_steps != slice_steps_ or slices != sums_.size()) {
      rows_ = rows;
      slice_steps_ = slice_steps;
      direct_ = blocks * block_rows() * sizeof(Row) <= DIRECT_BYTES;
      sums_.assign(slices, {});
      queues_.clear();
      queues_.resize(slices);
      scratch_.assign(TILE_BLOCKS * block_rows() + 1, Row{});  // + 1: the last row's LFP of zero
    }
    for (size_t slice = 0; slice < slices; ++slice) {
      if (direct_) sums_[slice].resize(blocks * block_rows());
      else queues_[slice].resize((blocks + TILE_BLOCKS - 1) / TILE_BLOCKS);
    }
  }

  // Odd, so that the same row of successive blocks does not fall into the same few cache sets.
  size_t block_rows() const { return size_t(slice_steps_) * rows_ | 1; }

  // `step` counts from the start of the simulation, as do the slices.
  Slot slot(long step, int row, bool has_lfp) {
    const size_t slice = step / slice_steps_ % sums_.size();
    const auto offset = std::uint32_t((step % slice_steps_ * rows_ + row) * LANES);
    const auto stride = std::uint32_t(block_rows() * LANES);
    if (direct_) return {flat(sums_[slice]) + offset, nullptr, 0, stride, has_lfp};
    return {nullptr, queues_[slice].data(), offset, stride, has_lfp};
  }

  // The input of one tile in the slice that begins at `origin`, complete for the steps before `to`.
  Row* open(long origin, size_t tile, long to) {
    const size_t slice = origin / slice_steps_ % sums_.size();
    if (direct_) return sums_[slice].data() + tile * TILE_BLOCKS * block_rows();
    Queue& queue = queues_[slice][tile];
    Queue::Entry* due = queue.begin();
    if (to < slice_steps_) {
      due = std::partition(due, queue.end(), [&](const Queue::Entry& entry) {
        return entry.place / LANES % block_rows() >= size_t(to * rows_);
      });
    }
    double* const sums = flat(scratch_);
    for (const Queue::Entry *entry = due, *end = queue.end(); entry != end; ++entry) {
      sums[entry->place] += on_grid(entry->value);
      sums[entry->place + LANES] += on_grid(entry->lfp);
    }
    queue.cut(due);
    return scratch_.data();
  }

  void clear() {
    for (auto& sums : sums_) std::fill(sums.begin(), sums.end(), Row{});
    for (auto& queues : queues_)
      for (Queue& queue : queues) queue.cut(queue.begin());
  }

 private:
  static double* flat(std::vector<Row>& rows) { return reinterpret_cast<double*>(rows.data()); }

  int rows_ = 0;
  long slice_steps_ = 0;
  bool direct_ = true;
  std::vector<std::vector<Row>> sums_;
  std::vector<std::vector<Queue>> queues_;
  std::vector<Row> scratch_;
};

}  // namespace
}  // namespace olf
