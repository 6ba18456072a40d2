// Events that wait at their synapses, for the fast way of static synapses into a pool.
//
// Queueing one entry a synapse would miss the cache twice for each. Instead, a pool is advanced a
// tile of cells at a time, and each event walks its synapses, which are sorted by target, as far as
// the tile reaches.
#pragma once

#include <ranges>
#include <span>
#include <vector>

#include "inbox.h"

namespace olf {
namespace {

// Static synapses pack pool, receptor and cell into 32 bits.
constexpr int POOL_BITS = 5, RECEPTOR_BITS = 4, CELL_BITS = 23;

// What an olf_synapse is in memory.
struct __attribute__((may_alias)) Contact {
  std::uint32_t address, delay_and_flags;
  float weight, lfp_weight;

  std::uint32_t cell() const { return address & ((1 << CELL_BITS) - 1); }
};

// What one cell sends in one step, over synapses that lie side by side and have the same delay.
struct Volley {
  static constexpr int MOST_CHANNELS = 4;
  struct Channel {
    double amount;
    int row;
    bool has_lfp;
  };

  const Contact *next, *end;
  std::uint32_t first_cell;
  std::uint16_t lag, channels;
  Channel channel[MOST_CHANNELS];
};

class Volleys {
 public:
  // Sums are exact, so the tile's size changes the speed alone. It follows the synapses a visit finds.
  size_t tile_cells() const { return size_t(1) << tile_bits_; }

  void configure(const Inbox& inbox, size_t cells) {
    steps_ = inbox.slice_steps();
    waiting_.resize(inbox.slices() * steps_);
    cells_ = cells;
    const size_t cell_bytes = inbox.block_stride() / inbox.lanes() * sizeof(double);
    for (most_bits_ = LEAST_BITS; size_t(1) << most_bits_ < cells and cell_bytes << (most_bits_ + 1) <= MOST_BYTES;) ++most_bits_;
    tile_bits_ = std::min(tile_bits_, most_bits_);
  }

  void add(size_t slice, const Volley& volley) {
    const Volley* const added = &waiting_[slice * steps_ + volley.lag].emplace_back(volley);
    __builtin_prefetch(added + 3, 1), __builtin_prefetch(reinterpret_cast<const char*>(added + 3) + 64, 1);
  }

  void begin_slice(size_t slice) {
    if (visits_ > 20'000) {
      const double found = double(deliveries_) / visits_;
      tile_bits_ = std::clamp(tile_bits_ + (found < 12) - (found > 100), LEAST_BITS, most_bits_);
      visits_ = deliveries_ = 0;
    }
    due_ = of_slice(slice);
    by_tile_.resize((cells_ >> tile_bits_) + 1);
    for (Volley& volley : due_ | std::views::join) by_tile_[volley.first_cell >> tile_bits_].push_back(&volley);
  }

  void end_slice() {
    for (auto& volleys : due_) volleys.clear();
  }

  // Adds what is due in this tile to the inbox's sums.
  [[gnu::noinline]] void deliver(size_t tile, Inbox& inbox) {
    constexpr size_t AHEAD = 3;
    auto& here = by_tile_[tile];
    const size_t lines = visits_ ? std::min<size_t>(24, deliveries_ / visits_ / 4 + 2) : 4;
    for (size_t i = 0; i < here.size(); ++i) {
      const Volley& coming = *here[std::min(i + AHEAD, here.size() - 1)];
      const Contact* const ahead = coming.next;
      __builtin_prefetch(here[std::min(i + 2 * AHEAD, here.size() - 1)]);
      Volley& volley = *here[i];
      const Contact* const first = volley.next;
      volley.next = volley.channels == 1 ? walk<1>(volley, tile, inbox, ahead)
                    : volley.channels == 2 ? walk<2>(volley, tile, inbox, ahead)
                    : volley.channels == 3 ? walk<3>(volley, tile, inbox, ahead) : walk<4>(volley, tile, inbox, ahead);
      deliveries_ += volley.next - first;
      for (const Contact* rest = ahead + (volley.next - first) + 3; rest < std::min(coming.end + 3, ahead + 6 * lines); rest += 4) __builtin_prefetch(rest);
      if (volley.next == volley.end) continue;
      by_tile_[volley.next->cell() >> tile_bits_].push_back(here[i]);
    }
    visits_ += here.size();
    here.clear();
  }

  // Synapses may move or change between runs, so what waits then goes into the inbox's queues.
  void hand_over(Inbox& inbox, long present) {
    for (size_t ahead = 0; ahead < waiting_.size() / steps_; ++ahead) {
      const long origin = (present / inbox.slice_steps() + ahead) * inbox.slice_steps();
      for (const Volley& volley : of_slice(inbox.slice_at(origin)) | std::views::join)
        for (const auto& [amount, row, has_lfp] : std::span(volley.channel, volley.channels)) {
          const Slot slot = inbox.slot(origin + volley.lag, row, has_lfp);
          for (const Contact* one = volley.next; one != volley.end; ++one) slot.add(one->cell(), amount * one->weight, amount * one->lfp_weight);
        }
    }
    clear();
  }

  void clear() {
    for (auto& volleys : waiting_) volleys.clear();
  }

 private:
  static constexpr size_t MOST_BYTES = 1 << 21;  // of a tile's sums
  static constexpr int LEAST_BITS = 6;  // a block has at most so many cells

  typedef double Pair __attribute__((vector_size(16), may_alias));

  std::span<std::vector<Volley>> of_slice(size_t slice) { return {&waiting_[slice * steps_], steps_}; }

  // It fetches as many synapses from `ahead` on, since the CPU would stall if asked for all at once.
  template <int CHANNELS>
  const Contact* walk(const Volley& volley, size_t tile, Inbox& inbox, const Contact* ahead) const {
    const std::uint32_t lanes = inbox.lanes(), lane_bits = std::countr_zero(lanes), first = tile << tile_bits_, size = 1 << tile_bits_;
    const size_t stride = inbox.block_stride(), steps = steps_;
    RowSet* const has_input = inbox.has_input(0) + volley.lag;
    RowSet rows = 0;
    double* sums[CHANNELS];
    Pair amount[CHANNELS];
    bool has_lfp[CHANNELS], paired[CHANNELS];
    for (int c = 0; c < CHANNELS; ++c) {
      const Volley::Channel& own = volley.channel[c];
      sums[c] = inbox.sums() + volley.lag * inbox.rows() * lanes + inbox.offset_of(own.row);
      amount[c] = Pair{own.amount, own.amount}, has_lfp[c] = own.has_lfp, paired[c] = inbox.is_paired(own.row), rows |= row_bit(own.row);
    }
    const Contact *one = volley.next, *const end = volley.end;
    for (std::uint32_t cell; one != end and (cell = one->cell() - first) < size; ++one) {
      const size_t block = cell >> lane_bits, lane = cell & (lanes - 1);
      const Pair weights{one->weight, one->lfp_weight};
      __builtin_prefetch(ahead++);
      has_input[block * steps] |= rows;
#pragma GCC unroll 4
      for (int c = 0; c < CHANNELS; ++c) {
        Pair added = amount[c] * weights;
        if (has_lfp[c]) {
          added[1] = float(added[1]);  // as in the queues
          *reinterpret_cast<Pair*>(sums[c] + block * stride + 2 * lane) += (added + GRID_ROUNDER) - GRID_ROUNDER;
        } else {
          sums[c][block * stride + (lane << paired[c])] += on_grid(added[0]);
        }
      }
    }
    return one;
  }

  std::vector<std::vector<Volley>> waiting_;  // by slice and step, since one step's sums fit a fast cache
  std::span<std::vector<Volley>> due_;
  std::vector<std::vector<Volley*>> by_tile_;  // those due, by the tile of their next synapse
  size_t cells_ = 0, steps_ = 1, visits_ = 0, deliveries_ = 0;
  int tile_bits_ = 8, most_bits_ = LEAST_BITS;
};

}  // namespace
}  // namespace olf
