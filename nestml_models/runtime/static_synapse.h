// olf_synapse: a static synapse of 16 bytes onto our cells, for spikes or for release events.
#pragma once

#include <numeric>

#include "cell.h"
#include "connection.h"

namespace olf {
namespace {

// Properties of a whole synapse type; CopyModel makes variants.
struct Carriage : nest::CommonSynapseProperties {
  double gain = 1.0;
  bool release = false;

  void get_status(Dictionary& status) const {
    status["gain"] = gain;
    status["release"] = release;
  }
  void set_status(const Dictionary& status, nest::ConnectorModel&) {
    status.update_value("gain", gain);
    status.update_value("release", release);
  }
};

// What our synapses have in common.
template <typename Address>
struct Weighted : nest::Connection<Address> {
  static constexpr auto properties =
      nest::ConnectionModelProperties::HAS_DELAY | nest::ConnectionModelProperties::IS_PRIMARY;

  float weight = 1.0f;
  float lfp_weight = 0.0f;

  void set_weight(double value) { weight = float(value); }

  void get_status(Dictionary& status) const {
    nest::Connection<Address>::get_status(status);
    status[nest::names::weight] = double(weight);
    status["lfp_weight"] = double(lfp_weight);
  }

  void set_status(const Dictionary& status, nest::ConnectorModel& model) {
    nest::Connection<Address>::set_status(status, model);
    double value;
    if (status.update_value(nest::names::weight, value)) weight = float(value);
    if (status.update_value("lfp_weight", value)) lfp_weight = float(value);
  }

  void connect(nest::Node& source, nest::Node& target, size_t receptor) {
    struct TakesSpikes : nest::ConnTestDummyNodeBase {
      using ConnTestDummyNodeBase::handles_test_event;
      size_t handles_test_event(nest::SpikeEvent&, size_t) override { return nest::invalid_port; }
      size_t handles_test_event(nest::DSSpikeEvent&, size_t) override { return nest::invalid_port; }
    } probe;
    this->check_connection_(probe, source, target, receptor);
  }

  // As a stock synapse would.
  void pass_on(nest::Event& event, size_t thread, double factor) {
    event.set_weight(weight * factor);
    event.set_delay_steps(this->get_delay_steps());
    event.set_receiver(*this->get_target(thread));
    event.set_rport(this->get_rport());
    event();
  }
};

struct PoolAddress {
  std::uint32_t cell : CELL_BITS = 0;
  std::uint32_t row : RECEPTOR_BITS = 0;
  std::uint32_t pool : POOL_BITS = 0;

  void get_status(Dictionary& status) const { status[nest::names::rport] = long(row); }
  nest::Node* get_target_ptr(size_t thread) const { return shared.pools[thread][pool]->nodes[cell]; }
  size_t get_rport() const { return row; }
  void set_rport(size_t port) { row = port; }

  void set_target(nest::Node* target) {
    if (typeid(*target) != typeid(Cell))
      throw nest::IllegalConnection("olf_synapse needs an olf-nest cell as its target; use static_synapse.");
    cell = static_cast<Cell*>(target)->index();
    pool = static_cast<Cell*>(target)->pool().index;
  }
};

template <typename>
struct StaticSynapseFor : Weighted<PoolAddress> {
  using CommonPropertiesType = Carriage;

  void check_connection(nest::Node& source, nest::Node& target, size_t receptor, const Carriage&) {
    connect(source, target, receptor);
  }

  // Events from devices come this way, those from cells through the connector below.
  bool send(nest::Event& event, size_t thread, const Carriage& common) {
    if (not common.release) pass_on(event, thread, common.gain);
    return false;
  }

  const PoolAddress& address() const { return target_; }

  // Synapses of equal route feed the same Slot.
  std::uint64_t route() const {
    return std::uint64_t(std::bit_cast<std::uint32_t>(target_) >> CELL_BITS) << 32 | syn_id_delay_.delay;
  }
};

// A counting sort. Being stable, it keeps a cell's targets in the order of their memory.
template <typename Synapse>
void sort_by_source(BlockVector<nest::Source>& sources, BlockVector<Synapse>& synapses) {
  const size_t count = sources.size(), nodes = nest::kernel().node_manager.size();
  const auto key = [&](size_t i) { return std::min<size_t>(sources[i].get_node_id(), nodes + 1); };  // disabled: last
  std::vector<std::uint32_t> next(nodes + 3), place(count);
  for (size_t i = 0; i < count; ++i) ++next[key(i) + 1];
  std::partial_sum(next.begin(), next.end(), next.begin());
  for (size_t i = 0; i < count; ++i) place[i] = next[key(i)]++;
  const auto rearrange = [&](auto& values) {
    std::vector<std::remove_cvref_t<decltype(values[0])>> sorted(count, values[0]);
    for (size_t i = 0; i < count; ++i) sorted[place[i]] = values[i];
    for (size_t i = 0; i < count; ++i) values[i] = sorted[i];
  };
  rearrange(sources);
  rearrange(synapses);
}

using StaticSynapse = StaticSynapseFor<nest::TargetIdentifierPtrRport>;
static_assert(sizeof(StaticSynapse) == 16);

}  // namespace
}  // namespace olf

// Delivers one event to all its targets on this thread. Unlike NEST's general loop, it decodes the
// event once and makes no virtual call for each target.
template <>
size_t nest::Connector<olf::StaticSynapse>::send(const size_t tid, const size_t lcid,
                                                 const std::vector<ConnectorModel*>& models, Event& event) {
  using namespace olf;
  const Carriage& common = static_cast<GenericConnectorModel<StaticSynapse>*>(models[syn_id_])->get_common_properties();
  if (common.release != Release::carried_by(event) or common.gain == 0 or event.is_flush_event()) return 0;
  const long stamp = event.get_stamp().get_steps();
  if (stamp <= shared.trial_start) return 0;
  const Release release = common.release ? Release::from(event) : Release{1.0, SPIKE};
  const double amount = release.amount * common.gain;

  Slot slot;
  std::uint64_t route = ~0ull;
  for (size_t next = lcid;;) {
    // Synapses are contiguous only within one block of the connector.
    const StaticSynapse* synapse = &C_[next];
    const StaticSynapse* const end = synapse + (max_block_size - next % max_block_size);
    next += end - synapse;
    for (; synapse != end; ++synapse) {
      const PoolAddress address = synapse->address();
      if (synapse->route() != route) [[unlikely]] {
        route = synapse->route();
        Pool& pool = *shared.pools[tid][address.pool];
        const long step = stamp + synapse->get_delay_steps() - 1;
        slot = common.release ? pool.channel_slot(step, release.channel) : pool.port_slot(step, address.row);
      }
      if (slot and not synapse->is_disabled()) slot.add(address.cell, amount * synapse->weight, amount * synapse->lfp_weight);
      if (not synapse->source_has_more_targets()) return next - (end - synapse) + 1 - lcid;
    }
  }
}

template <>
void nest::Connector<olf::StaticSynapse>::sort_connections(BlockVector<Source>& sources) {
  olf::sort_by_source(sources, C_);
}
