// Input that waits for its step, for all cells of a pool.
//
// The kernel reads [step of the slice][input row] for one block. With several steps a slice, such an
// array for every block would overflow the cache and be mostly zeros, so events are queued by block
// and added up just before the block is advanced. With one step a slice they are added at once.
#pragma once

#include <algorithm>
#include <cstdlib>
#include <memory>
#include <new>
#include <vector>

#include "kernel.h"

namespace olf {
namespace {


inline double on_grid(double value) { return (value + GRID_ROUNDER) - GRID_ROUNDER; }

constexpr int PLACE_BITS = 8;

class Queue {
 public:
  struct Entry {
    std::uint32_t place;  // the step, then in PLACE_BITS the index among that step's input
    float lfp;
    double value;
  };

  void push(const Entry& entry) {
    if (end_ == limit_) [[unlikely]] grow();
    __builtin_prefetch(end_ + 6, 1);
    *end_++ = entry;
  }
  Entry* begin() { return store_.get(); }
  Entry* end() { return end_; }
  void prefetch() {
    for (const Entry* entry = begin(); entry < end_; entry += 4) __builtin_prefetch(entry);
  }
  void cut(Entry* end) { end_ = end; }

 private:
  [[gnu::noinline]] void grow() {
    const size_t size = end_ - begin(), capacity = size + size / 2 + 16;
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
    queues[cell / LANES].push({offset + cell % LANES, has_lfp ? float(lfp) : 0.0f, value});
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
      direct_ = slice_steps == 1;
      sums_.assign(slices, {});
      queues_.clear();
      queues_.resize(slices);
      scratch_.assign(block_rows() + 1, Row{});  // + 1: the last row's LFP of zero
      has_input_.reset(new bool[slice_steps]());
    }
    for (size_t slice = 0; slice < slices; ++slice) {
      if (direct_) sums_[slice].resize(blocks * block_rows());
      else queues_[slice].resize(blocks);
    }
  }

  // Odd, so that the same row of successive blocks does not fall into the same few cache sets.
  size_t block_rows() const { return size_t(slice_steps_) * rows_ | 1; }

  // `step` counts from the start of the simulation, as do the slices.
  Slot slot(long step, int row, bool has_lfp) {
    const size_t slice = step / slice_steps_ % sums_.size();
    const long lag = step % slice_steps_;
    if (not direct_) return {nullptr, queues_[slice].data(), std::uint32_t(lag << PLACE_BITS | row * LANES), 0, has_lfp};
    return {flat(sums_[slice]) + (lag * rows_ + row) * LANES, nullptr, 0, std::uint32_t(block_rows() * LANES), has_lfp};
  }

  // Which steps of the open block have input; null if that is not known.
  bool* has_input() { return direct_ ? nullptr : has_input_.get(); }

  size_t slice_at(long origin) const { return origin / slice_steps_ % sums_.size(); }

  // The input of one block in a slice, complete for the steps before `to`.
  [[gnu::noinline]] Row* open(size_t slice, size_t block, long to) {
    if (direct_) return sums_[slice].data() + block * block_rows();
    Queue& queue = queues_[slice][block];
    if (block + 2 < queues_[slice].size()) (&queue + 2)->prefetch();
    Queue::Entry* due = queue.begin();
    if (to < slice_steps_)
      due = std::partition(due, queue.end(), [&](const Queue::Entry& entry) { return entry.place >> PLACE_BITS >= to; });
    double* const sums = flat(scratch_);
    bool* const has_input = has_input_.get();
    const size_t step_stride = rows_ * LANES;
    for (const Queue::Entry *entry = due, *end = queue.end(); entry != end; ++entry) {
      const size_t lag = entry->place >> PLACE_BITS;
      double* const sum = sums + lag * step_stride + entry->place % (1 << PLACE_BITS);
      sum[0] += on_grid(entry->value);
      sum[LANES] += on_grid(entry->lfp);
      has_input[lag] = true;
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
  std::unique_ptr<bool[]> has_input_;
};

}  // namespace
}  // namespace olf
