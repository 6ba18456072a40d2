// How generated code reaches its block and reports to the runtime.
#pragma once

#include <cstdio>
#include <utility>

#include "functions.h"

namespace olf {
namespace {

template <typename T>
struct __attribute__((may_alias, aligned(OLF_BYTES))) RowOf {
  T lane[LANES];
};
using Row = RowOf<real>;
using WideRow = RowOf<double>;
struct Sums : WideRow {};  // input, which is added up in double precision

template <typename T>
OLF_INLINE Lanes<T>& pack(RowOf<T>& row) { return reinterpret_cast<Lanes<T>&>(row); }
OLF_INLINE Pack pack(Sums& row) { return pack<double>(row); }
OLF_INLINE void clear(Sums& row) { pack<double>(row) = 0.0; }
OLF_INLINE WideRow* wide(Row* row) { return reinterpret_cast<WideRow*>(row); }

// The first or second of each lane's pair, which lie side by side in two rows.
template <int WHICH>
OLF_INLINE Pack of_pairs(Sums* rows) {
  Wide result;
  const auto* const parts = reinterpret_cast<const Wide::Reals*>(rows);
  OLF_PARTS(double) {
    const Wide::Reals low = parts[2 * p], high = parts[2 * p + 1];
#if OLF_BYTES == 64
    result.part[p] = _mm512_permutex2var_pd(low, __m512i(Wide::Words{0, 2, 4, 6, 8, 10, 12, 14} + WHICH), high);
#elif OLF_BYTES == 32
    result.part[p] = _mm256_permute4x64_pd(WHICH ? _mm256_unpackhi_pd(low, high) : _mm256_unpacklo_pd(low, high), 0xd8);
#elif OLF_BYTES == 16
    result.part[p] = Wide::Reals{low[WHICH], high[WHICH]};
#else
    result.part[p] = WHICH ? high : low;
#endif
  }
  return result;
}

// A row that is the same in all cells is read from the first block, which stays in the cache.
template <typename Type = Pack>
OLF_INLINE const Type& fixed(const Frame& frame, int row) {
  return reinterpret_cast<const Type&>(static_cast<const Row*>(frame.varies[row] ? frame.block : frame.first)[row]);
}

// A few rows in each step: the CPU drops such requests if they come all at once.
OLF_INLINE void fetch_next_block(const Frame& frame, int step) {
  for (int i = step; i < frame.streamed_rows; i += frame.steps)
    _Pragma("GCC unroll 4") for (size_t byte = 0; byte < sizeof(Row); byte += 64)
      __builtin_prefetch(static_cast<const char*>(frame.next) + frame.streamed[i] * sizeof(Row) + byte);
}

OLF_INLINE RowSet take_input(Frame& frame, int step) {
  return frame.has_input ? std::exchange(frame.has_input[step], 0) : ~RowSet(0);
}

OLF_INLINE LaneSet used_lanes(const Frame& frame) { return ALL_LANES >> (LANES - frame.cells); }
OLF_INLINE Mask in_use(const Frame& frame) { return mask_of(used_lanes(frame)); }

inline void fail(Frame& frame, LaneSet lanes, const char* condition) {
  lanes &= used_lanes(frame);
  if (lanes and not frame.fault) {
    frame.fault = condition;
    frame.fault_lane = __builtin_ctzll(lanes);
  }
}

inline bool endless(Frame& frame, const Mask& going, long turn) {
  if (turn == 1'000'000) fail(frame, bits(going), "each of its loops ends within a million turns");
  return frame.fault;
}

// Of the calls of a model's own functions, which would otherwise overflow the stack.
struct Depth {
  static inline thread_local int calls = 0;
  Depth() { ++calls; }
  ~Depth() { --calls; }
  bool is_within(Frame& frame, const Mask& called) const {
    if (calls > 200) fail(frame, bits(called), "its functions call each other at most 200 deep");
    return calls <= 200 and not frame.fault;
  }
};

OLF_INLINE void emit(Frame& frame, const Mask& mask, int step, int channel, const Pack& value) {
  if (not any(mask)) return;
  for_lanes(bits(mask) & used_lanes(frame), [&](int lane) { frame.emit(frame.sink, lane, step, channel, value[lane]); });
}

OLF_INLINE int inside(Frame& frame, double index, int length, LaneSet lanes = ALL_LANES) {
  if (index >= 0 and index < length) [[likely]] return int(index);
  fail(frame, lanes, "every index lies inside its vector");
  return 0;
}

OLF_INLINE int inside(Frame& frame, int index, int length) {
  return index < length ? index : inside(frame, double(index), length);
}

// The element of a vector variable that one lane's index picks.
inline auto& element(Frame& frame, auto* vector, int length, const Pack& index, int lane) {
  return vector[inside(frame, index[lane], length, LaneSet(1) << lane)].lane[lane];
}

inline auto gather(Frame& frame, LaneSet lanes, auto* vector, int length, const Pack& index) {
  std::remove_cvref_t<decltype(pack(*vector))> result = 0.0;
  for_lanes(lanes, [&](int lane) { result.set(lane, element(frame, vector, length, index, lane)); });
  return result;
}

inline void scatter(Frame& frame, LaneSet lanes, auto* vector, int length, const Pack& index, const auto& value) {
  for_lanes(lanes, [&](int lane) { element(frame, vector, length, index, lane) = value[lane]; });
}

// In double precision the sum is exact, and so the same on any threads.
OLF_INLINE void add_lfp(Frame& frame, int step, const Pack& value) {
  Pack rounded = sizeof(real) == 8 ? (value + GRID_ROUNDER) - GRID_ROUNDER : value;
  if (frame.cells < LANES) [[unlikely]] rounded = choose(in_use(frame), rounded, 0.0);
  Pack& sum = static_cast<Pack*>(frame.lfp)[step];
  sum = sum + rounded;
}

}  // namespace
}  // namespace olf
