// Release events: a real number and a channel, carried by NEST as a spike's offset.
//
// They go only to the synapse types that ask for them, so recorders, stock synapses and stock
// neurons never take one for a spike.
#pragma once

#include <bit>
#include <bitset>
#include <cstdint>

#include "event_delivery_manager_impl.h"

namespace olf {

// True offsets are never negative. So the sign bit marks a release, and the lowest bits of the
// mantissa hold the amount's own sign and the channel.
struct Release {
  static constexpr int CHANNELS = 32;

  double amount;
  int channel;

  static bool carried_by(const nest::Event& event) { return event.get_offset() < 0; }

  static Release from(const nest::Event& event) {
    const auto word = std::bit_cast<std::uint64_t>(event.get_offset());
    const double negative = std::bit_cast<double>(word & ~TAG);
    return {word & CHANNELS ? negative : -negative, int(word % CHANNELS)};
  }

  double offset() const {
    const auto word = std::bit_cast<std::uint64_t>(-std::abs(amount) - 1e-300);
    return std::bit_cast<double>((word & ~TAG) | (amount < 0 ? CHANNELS : 0) | channel);
  }

 private:
  static constexpr std::uint64_t TAG = 2 * CHANNELS - 1;
};

using SynapseTypes = std::bitset<nest::invalid_synindex>;

struct Dispatch {
  Release release;
  const SynapseTypes& carriers;
  size_t thread;
  size_t local_id;
};

}  // namespace olf

// NEST's extension point for a new kind of event.
template <>
inline void nest::EventDeliveryManager::send<olf::Dispatch>(Node&, olf::Dispatch& event, const long lag) {
  for (const Target& target : kernel().connection_manager.get_remote_targets_of_local_node(event.thread, event.local_id))
    if (event.carriers[target.get_syn_id()])
      off_grid_emitted_spikes_register_[event.thread]->emplace_back(target, lag, event.release.offset());
}
