// A synapse that follows a NESTML model, as NEST sees it. Its variables are in its type's Dynamics.
#pragma once

#include "dynamics.h"
#include "sorting.h"

namespace olf {
namespace {

template <typename Address>
struct DynamicSynapseFor : Weighted<Address> {
  using CommonPropertiesType = Dynamics;

  const Dynamics* owner = nullptr;
  size_t index = 0;

  void check_connection(nest::Node& source, nest::Node& target, size_t receptor, const Dynamics& common) {
    if (not source.has_proxies())
      throw nest::IllegalConnection("This synapse needs a neuron as its source; put a parrot_neuron after the device.");
    if (common.release and typeid(target) != typeid(Cell))
      throw nest::IllegalConnection("Release events need an olf-nest cell as their target.");
    this->connect(source, target, receptor);
    index = common.add(source, target, this->get_delay_steps(), this->weight);
    owner = &common;
  }

  // As of its last event, like NEST's own: spikes of the source may still be under way.
  void get_status(Dictionary& status) const {
    Weighted<Address>::get_status(status);
    if (not owner) return;
    const long step = owner->records[index].step;
    status[nest::names::weight] = owner->read(index, step, -1);
    for (const Variable* variable = owner->model().variables; variable->name; ++variable)
      if (variable->role == Role::state and not variable->length) status[variable->name] = owner->read(index, step, variable->row);
  }

  // The weight is also the one with which later trials start.
  void set_status(const Dictionary& status, nest::ConnectorModel& model) {
    Weighted<Address>::set_status(status, model);
    if (not owner) return;
    Dynamics::Record& record = owner->records[index];
    record.delay = this->get_delay_steps();
    record.weight = this->weight;
    if (status.known(nest::names::weight) and owner->has_weight()) shared.weights_edited = true;
    if (status.known(nest::names::weight) and owner->has_weight() and not record.fresh)
      owner->values(index)[owner->model().synapse.weight - owner->model().first_state_row] = this->weight;
  }

  // Only spikes drive the model. Release events are scaled by what the last spike left.
  bool send(nest::Event& event, size_t thread, const Dynamics& common) {
    if (event.is_flush_event()) return false;
    const long stamp = event.get_stamp().get_steps();
    const Dynamics::Record& record = common.records[index];
    const double own = common.has_weight() ? 1.0 : this->weight;
    const auto add = [&](const Cell& cell, int row, double amount) {
      const double lfp = common.has_weight() ? (this->weight ? this->lfp_weight / this->weight : 0) : this->lfp_weight;
      if (row >= 0 and amount != 0) cell.pool().take(stamp + this->get_delay_steps() - 1, row, cell.index(), amount * own, amount * lfp);
    };
    const auto our_target = [&] { return typeid(*this->get_target(thread)) == typeid(Cell) ? static_cast<Cell*>(this->get_target(thread)) : nullptr; };
    if (not Release::carried_by(event)) {
      common.catch_up(index, stamp, true);
      const double factor = common.gain * record.factor;
      if (common.release or factor == 0) return false;
      if (const Cell* cell = this->lfp_weight ? our_target() : nullptr) add(*cell, int(this->get_rport()), factor);
      else this->pass_on(event, thread, own * factor);
    } else if (const Cell* cell = common.release ? our_target() : nullptr) {
      const Release release = Release::from(event);
      const double factor = record.fresh ? (common.has_weight() ? this->weight : 1.0) : record.factor;
      add(*cell, cell->pool().channel_row(release.channel), release.amount * common.gain * factor);
    }
    return false;
  }
};

using DynamicSynapse = DynamicSynapseFor<nest::TargetIdentifierPtrRport>;

}  // namespace
}  // namespace olf

template <>
void nest::Connector<olf::DynamicSynapse>::sort_connections(BlockVector<Source>& sources) {
  olf::sort_by_source(sources, C_);
}
