<?xml version="1.0" encoding="UTF-8"?>
<!-- Two cooling trains with proof-tested valves, a shared supply and a common cause for the pumps. -->
<opsa-mef>
  <define-fault-tree name="Cooling">
    <define-gate name="NoCooling">
      <or><basic-event name="Supply"/><gate name="BothTrains"/></or>
    </define-gate>
    <define-gate name="BothTrains">
      <and><gate name="TrainA"/><gate name="TrainB"/></and>
    </define-gate>
    <define-gate name="TrainA">
      <or><basic-event name="PumpA"/><basic-event name="ValveA"/></or>
    </define-gate>
    <define-gate name="TrainB">
      <or><basic-event name="PumpB"/><basic-event name="ValveB"/></or>
    </define-gate>
  </define-fault-tree>
  <define-CCF-group name="Pumps" model="beta-factor">
    <members><basic-event name="PumpA"/><basic-event name="PumpB"/></members>
    <distribution><float value="0.004"/></distribution>
    <factor level="2"><parameter name="beta"/></factor>
  </define-CCF-group>
  <model-data>
    <define-parameter name="beta"><float value="0.05"/></define-parameter>
    <define-parameter name="interval"><float value="2190"/></define-parameter>
    <define-basic-event name="Supply">
      <GLM><float value="0"/><float value="2e-5"/><float value="0.25"/><system-mission-time/></GLM>
    </define-basic-event>
    <define-basic-event name="ValveA">
      <periodic-test>
        <float value="8e-6"/><parameter name="interval"/><float value="1000"/><system-mission-time/>
      </periodic-test>
    </define-basic-event>
    <define-basic-event name="ValveB">
      <periodic-test>
        <float value="8e-6"/><parameter name="interval"/><float value="2095"/><system-mission-time/>
      </periodic-test>
    </define-basic-event>
  </model-data>
</opsa-mef>
