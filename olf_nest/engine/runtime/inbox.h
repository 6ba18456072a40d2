// Input that waits for its step, for all cells of a pool.
//
// The kernel reads [step of the slice][input row] for one block. With several steps a slice, such an
// array for every block would overflow the cache and be mostly zeros, so there is one only for the
// tile of blocks that is being advanced. Input that volleys.h does not bring is queued by block. With
// one step a slice, input for the coming step is added at once, and later input is queued by step.
#pragma once

#include <algorithm>
#include <cstdlib>
#include <memory>
#include <new>
#include <vector>

#include "kernel.h"
#include "pages.h"

namespace olf {
namespace {

inline double on_grid(double value) { return (value + GRID_ROUNDER) - GRID_ROUNDER; }

constexpr int PLACE_BITS = 16;

class Queue {
 public:
  struct Entry {
    std::uint32_t place;  // the index among a step's input; in a block's queue, the step above PLACE_BITS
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

// One input row at one step, in every cell of the pool. A lane's sum is at offset + (lane << paired).
struct Slot {
  enum Way { NOWHERE, TO_SUMS, BY_BLOCK, BY_STEP };

  Way way = NOWHERE;
  double* sums = nullptr;
  Queue* queues = nullptr;
  std::uint32_t offset = 0;
  std::uint32_t block_stride = 0;
  bool has_lfp = false;
  bool paired = false;
  int lane_bits = 0;

  explicit operator bool() const { return way != NOWHERE; }

  template <Way WAY>
  void add(std::uint32_t cell, double value, double lfp) const {
    const std::uint32_t lanes = 1 << lane_bits, block = cell >> lane_bits;
    const std::uint32_t lane = offset + ((cell & (lanes - 1)) << paired), place = block * block_stride + lane;
    if constexpr (WAY == TO_SUMS) {
      sums[place] += on_grid(value);
      if (has_lfp) sums[place + 1] += on_grid(float(lfp));
    } else if constexpr (WAY == BY_BLOCK) {
      queues[block].push({lane, has_lfp ? float(lfp) : 0.0f, value});
    } else {
      queues->push({place, has_lfp ? float(lfp) : 0.0f, value});
    }
  }

  void add(std::uint32_t cell, double value, double lfp = 0.0) const {
    if (way == TO_SUMS) add<TO_SUMS>(cell, value, lfp);
    else if (way == BY_BLOCK) add<BY_BLOCK>(cell, value, lfp);
    else add<BY_STEP>(cell, value, lfp);
  }
};

class Inbox {
 public:
  Inbox(const Model& model, int lane_bits) : rows_(model.input_rows), lane_bits_(lane_bits), lanes_(1 << lane_bits), pair_of_(rows_, -1) {
    for (int row = 0; model.ports[row].name; ++row)
      if (model.ports[row].has_lfp) pair_of_[row] = pair_of_[row + 1] = row;
  }

  // Where a row's sums lie among a step's input.
  bool is_paired(int row) const { return pair_of_[row] >= 0; }
  std::uint32_t offset_of(int row) const { return is_paired(row) ? pair_of_[row] * lanes_ + row - pair_of_[row] : row * lanes_; }

  // Cells may be added between simulations; what is waiting for the others is kept.
  void configure(size_t blocks, long slice_steps, long max_delay_steps) {
    const size_t slices = 2 + (max_delay_steps - 1) / slice_steps;
    if (slice_steps != slice_steps_ or slices != queues_.size()) {
      slice_steps_ = slice_steps;
      direct_ = slice_steps == 1;
      sums_.clear();
      queues_.clear();
      queues_.resize(slices);
      scratch_.clear();
    }
    if (direct_) sums_.resize(lines(blocks * block_rows()));
    for (auto& queues : queues_) queues.resize(direct_ ? 1 : blocks);
  }

  // `step` counts from the start of the simulation, as do the slices.
  Slot slot(long step, int row, bool has_lfp) {
    const std::uint32_t offset = offset_of(row), stride = block_rows() * lanes_;
    if (direct_ and step == coming_step_) return {Slot::TO_SUMS, flat(sums_), nullptr, offset, stride, has_lfp, is_paired(row), lane_bits_};
    last_queued_ = std::max(last_queued_, step);
    Queue* const queues = queues_[slice_at(step)].data();
    if (direct_) return {Slot::BY_STEP, nullptr, queues, offset, stride, has_lfp, is_paired(row), lane_bits_};
    return {Slot::BY_BLOCK, nullptr, queues, std::uint32_t(step % slice_steps_ << PLACE_BITS | offset), 0, has_lfp, is_paired(row), lane_bits_};
  }

  bool can_hold(long step, long present) const { return step / slice_steps_ < present / slice_steps_ + long(queues_.size()); }

  bool is_direct() const { return direct_; }
  int rows() const { return rows_; }
  int lanes() const { return lanes_; }
  long slice_steps() const { return slice_steps_; }
  size_t slices() const { return queues_.size(); }
  size_t slice_at(long step) const { return step / slice_steps_ % queues_.size(); }
  size_t block_stride() const { return block_rows() * lanes_; }

  // The sums of the open tile, which the kernel leaves as zeros.
  double* sums() { return flat(scratch_); }
  void make_room(size_t blocks) {
    if (lines(blocks * block_rows() + 1) <= scratch_.size()) return;
    scratch_.assign(lines(blocks * block_rows() + 1), Line{});  // + 1: the last sum's LFP of zero
    has_input_.reset(new RowSet[blocks * slice_steps_]());
  }

  // Which rows have input in each step of a block of the tile; null if that is not known.
  RowSet* has_input(size_t in_tile) { return direct_ ? nullptr : has_input_.get() + in_tile * slice_steps_; }

  // Call once its last input has come, and then open every block. Returns the slice for `open`.
  size_t begin_slice(long origin) {
    const size_t slice = slice_at(origin);
    queued_ = last_queued_ >= origin;
    if (not direct_) return slice;
    Queue& queue = queues_[slice][0];
    for (const Queue::Entry& entry : queue) {
      flat(sums_)[entry.place] += on_grid(entry.value);
      if (entry.lfp) flat(sums_)[entry.place + 1] += on_grid(entry.lfp);
    }
    queue.cut(queue.begin());
    coming_step_ = origin + 1;
    return slice;
  }

  // The input of one block in a slice, complete for the steps before `to`.
  [[gnu::noinline]] double* open(size_t slice, size_t block, size_t in_tile, long to) {
    if (direct_) return flat(sums_) + block * block_rows() * lanes_;
    Queue& queue = queues_[slice][block];
    if (not queued_) return flat(scratch_) + in_tile * block_stride();
    if (block + 2 < queues_[slice].size()) (&queue + 2)->prefetch();
    Queue::Entry* due = queue.begin();
    if (to < slice_steps_)
      due = std::partition(due, queue.end(), [&](const Queue::Entry& entry) { return entry.place >> PLACE_BITS >= to; });
    double* const sums = flat(scratch_) + in_tile * block_stride();
    RowSet* const has_input = this->has_input(in_tile);
    const size_t lane_bits = lane_bits_, step_stride = rows_ * lanes_;
    for (const Queue::Entry *entry = due, *end = queue.end(); entry != end; ++entry) {
      const size_t lag = entry->place >> PLACE_BITS, place = entry->place % (1 << PLACE_BITS);
      double* const sum = sums + lag * step_stride + place;
      sum[0] += on_grid(entry->value);
      sum[1] += on_grid(entry->lfp);
      has_input[lag] |= row_bit(place >> lane_bits);
    }
    queue.cut(due);
    return sums;
  }

  // Calls tell(step, row, cell, value) for all that waits for the step `present` or a later one.
  void list(long present, auto tell) {
    const size_t stride = block_rows() * lanes_;
    const auto tell_both = [&](long step, size_t block, size_t place, double value, double lfp) {
      if (not value and not lfp) return;
      const int pair = pair_of_[place / lanes_];
      const size_t row = pair < 0 ? place / lanes_ : pair + place % 2;
      const size_t cell = block * lanes_ + (pair < 0 ? place % lanes_ : (place - pair * lanes_) / 2);
      if (value) tell(step, row, cell, on_grid(value));
      if (lfp) tell(step, row + 1, cell, on_grid(lfp));
    };
    for (size_t i = 0; i < sums_.size() * 8; ++i) tell_both(present, i / stride, i % stride, flat(sums_)[i], 0);
    for (size_t ahead = 0; ahead < queues_.size(); ++ahead) {
      const long origin = (present / slice_steps_ + ahead) * slice_steps_;
      auto& queues = queues_[slice_at(origin)];
      for (size_t block = 0; block < queues.size(); ++block)
        for (const auto& [place, lfp, value] : queues[block]) {
          if (direct_) tell_both(origin, place / stride, place % stride, value, lfp);
          else tell_both(origin + (place >> PLACE_BITS), block, place % (1 << PLACE_BITS), value, lfp);
        }
    }
  }

  void clear() {
    std::fill(sums_.begin(), sums_.end(), Line{});
    for (auto& queues : queues_)
      for (Queue& queue : queues) queue.cut(queue.begin());
  }

 private:
  static double* flat(auto& rows) { return reinterpret_cast<double*>(rows.data()); }
  size_t lines(size_t rows) const { return rows * lanes_ / 8; }

  // Odd, so that the same row of successive blocks does not fall into the same few cache sets.
  size_t block_rows() const { return size_t(slice_steps_) * rows_ | 1; }

  const int rows_, lane_bits_, lanes_;
  std::vector<int> pair_of_;  // by row: the first of its pair, or -1
  long slice_steps_ = 0;
  bool direct_ = true;
  bool queued_ = true;  // whether the queues may hold anything for the present slice
  long coming_step_ = -1, last_queued_ = -1;
  std::vector<Line> sums_;
  std::vector<std::vector<Queue>> queues_;  // [slice][block], or one a slice if direct_
  std::vector<Line, HugePages<Line>> scratch_;
  std::unique_ptr<RowSet[]> has_input_;
};

}  // namespace
}  // namespace olf
