// From NEST's spike exchange over static synapses into the pools.
//
// Unlike NEST's general loop, this decodes an event once, joins the channels that one cell releases in
// one step, and makes no virtual call for a target.
#pragma once

#include <ranges>

#include "static_synapse.h"

namespace olf {
namespace {

using Stretch = Pending::Stretch;

inline const StaticSynapse* synapse_at(const Pending::Event& event, size_t place) {
  return &(*static_cast<StaticSynapses*>(event.synapses))[place];
}

inline size_t home_of(const Pending& own, size_t type, size_t place) {
  return (type << 32 | place) * 0x9e3779b97f4a7c15ull >> 32 & (own.stretches.size() - 1);
}

inline Stretch& entry_for(Pending& own, size_t type, size_t place) {
  for (size_t i = home_of(own, type, place);; i = (i + 1) & (own.stretches.size() - 1))
    if (Stretch& entry = own.stretches[i]; not entry.first or (entry.place == place and entry.type == type)) return entry;
}

// A length of 0 stands for one disabled synapse.
inline Stretch stretch_at(Pending& own, const Pending::Event& event, size_t place) {
  if (const Stretch& known = entry_for(own, event.type, place); known.first) return known;
  if (2 * ++own.known > own.stretches.size())
    for (const Stretch& old : std::exchange(own.stretches, Pending::Stretches(2 * own.stretches.size())))
      if (old.first) entry_for(own, old.type, old.place) = old;
  const StaticSynapse* const first = synapse_at(event, place);
  // Synapses are contiguous only within one block of the connector.
  const StaticSynapse *last = first, *const end = first + max_block_size - place % max_block_size;
  while (not first->is_disabled() and last->source_has_more_targets() and last + 1 != end and not last[1].is_disabled()
         and last[1].route() == first->route() and last[1].address().cell >= last->address().cell)
    ++last;
  const std::uint32_t length = first->is_disabled() ? 0 : last - first + 1;
  return entry_for(own, event.type, place) = {first, std::bit_cast<std::uint32_t>(first->address()), std::uint32_t(first->get_delay_steps()),
                                              length, std::uint32_t(place), std::uint16_t(event.type), not last->source_has_more_targets()};
}

template <Slot::Way WAY>
void add_at_once(const Contact* one, const Contact* end, const Slot slot, double amount) {
  for (; one != end; ++one) slot.add<WAY>(one->cell(), amount * one->weight, amount * one->lfp_weight);
}

// The events are one source's, of one step.
inline void spread(std::span<const Pending::Event> events, size_t thread) {
  for (size_t place = events[0].first;;) {
    const Stretch stretch = stretch_at(shared.pending[thread], events[0], place);
    const auto address = std::bit_cast<PoolAddress>(stretch.address);
    const auto *const first = static_cast<const Contact*>(stretch.first), *const end = first + stretch.length;
    Pool& pool = *shared.pools[thread][address.pool];
    const long step = events[0].stamp + stretch.delay - 1;
    Volley volley{first, end, address.cell, std::uint16_t(step % pool.inbox.slice_steps()), 0};
    for (const auto& [amount, channel] : events | std::views::transform(&Pending::Event::release)) {
      const int row = channel == SPIKE ? address.row : pool.channel_row(channel);
      if (row < 0 or first == end) continue;
      if (not pool.is_simple(row))
        for (const Contact* one = first; one != end; ++one) pool.take(step, row, one->cell(), amount * one->weight, amount * one->lfp_weight);
      else if (not pool.inbox.is_direct()) volley.channel[volley.channels++] = {amount, row, pool.expect(row)};
      else if (const Slot slot = pool.slot(step, row); slot.way == Slot::TO_SUMS) add_at_once<Slot::TO_SUMS>(first, end, slot, amount);
      else add_at_once<Slot::BY_STEP>(first, end, slot, amount);
    }
    if (volley.channels) pool.volleys.add(pool.inbox.slice_at(step), volley);
    if (stretch.is_last) return;
    place += std::max<size_t>(1, stretch.length);
  }
}

// Having the whole slice's events at hand lets us fetch from memory ahead of time.
[[gnu::noinline]] void deliver_pending(size_t thread) {
  constexpr size_t AHEAD = 8;
  Pending& own = shared.pending[thread];
  if (std::exchange(own.stale, false)) std::ranges::fill(own.stretches, Stretch{}), own.known = 0;
  const std::span events(own.events);
  const bool at_once = nest::kernel().connection_manager.get_min_delay() == 1;
  for (size_t i = 0, next; i < events.size(); i = next) {
    if (i + AHEAD < events.size()) {
      const Pending::Event& coming = events[i + AHEAD];
      const Stretch* const home = &own.stretches[home_of(own, coming.type, coming.first)];
      __builtin_prefetch(home), __builtin_prefetch(home + 2);
      for (size_t line = 0; at_once and line < 12; ++line) __builtin_prefetch(synapse_at(coming, coming.first) + 4 * line);
    }
    const auto key = [](const Pending::Event& event) { return std::tuple(event.synapses, event.first, event.stamp); };
    for (next = i + 1; next < std::min(events.size(), i + Volley::MOST_CHANNELS) and key(events[next]) == key(events[i]);) ++next;
    spread(events.subspan(i, next - i), thread);
  }
  own.events.clear();
}

}  // namespace
}  // namespace olf

// The pools call deliver_pending before they advance.
template <>
size_t nest::Connector<olf::StaticSynapse>::send(const size_t tid, const size_t lcid,
                                                 const std::vector<ConnectorModel*>& models, Event& event) {
  using namespace olf;
  const Carriage& common = static_cast<GenericConnectorModel<StaticSynapse>*>(models[syn_id_])->get_common_properties();
  if (common.release != Release::carried_by(event) or common.gain == 0 or event.is_flush_event()) return 0;
  Release release = common.release ? Release::from(event) : Release{1.0, olf::SPIKE};
  release.amount *= common.gain;
  shared.pending[tid].events.push_back({&C_, std::uint32_t(lcid), syn_id_, event.get_stamp().get_steps(), release});
  return 1;
}
