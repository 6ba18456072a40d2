// How generated code reaches its block and reports to the runtime.
#pragma once

#include "pack.h"

namespace olf {
namespace {

// A row that is the same in all cells is read from the first block, which stays in the cache.
OLF_INLINE const Pack& fixed(const Frame& frame, int row) {
  return pack((frame.varies[row] ? frame.block : frame.first)[row]);
}

OLF_INLINE unsigned used_lanes(const Frame& frame) { return ALL_LANES >> (LANES - frame.cells); }

inline void fail(Frame& frame, unsigned lanes, const char* condition) {
  lanes &= used_lanes(frame);
  if (lanes and not frame.fault) {
    frame.fault = condition;
    frame.fault_lane = __builtin_ctz(lanes);
  }
}

OLF_INLINE void emit(Frame& frame, unsigned lanes, int step, int channel, const Pack& value) {
  for_lanes(lanes & used_lanes(frame), [&](int lane) { frame.emit(frame.sink, lane, step, channel, value[lane]); });
}

// The element of a vector variable that one lane's index picks.
inline double& element(Frame& frame, int row, int length, const Pack& index, int lane) {
  const bool inside = index[lane] >= 0 and index[lane] < length;
  if (not inside) fail(frame, 1u << lane, "every index lies inside its vector");
  return frame.block[row + (inside ? int(index[lane]) : 0)].lane[lane];
}

inline Pack gather(Frame& frame, unsigned lanes, int row, int length, const Pack& index) {
  Pack result = 0.0;
  for_lanes(lanes, [&](int lane) { result.set(lane, element(frame, row, length, index, lane)); });
  return result;
}

inline void scatter(Frame& frame, unsigned lanes, int row, int length, const Pack& index, const Pack& value) {
  for_lanes(lanes, [&](int lane) { element(frame, row, length, index, lane) = value[lane]; });
}

OLF_INLINE void add_lfp(Frame& frame, int step, const Pack& value) {
  Pack rounded = (value + GRID_ROUNDER) - GRID_ROUNDER;
  if (frame.cells < LANES) for_lanes(ALL_LANES & ~used_lanes(frame), [&](int lane) { rounded.set(lane, 0.0); });
  pack(frame.lfp[step]) = pack(frame.lfp[step]) + rounded;
}

}  // namespace
}  // namespace olf
