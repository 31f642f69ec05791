<?xml version="1.0" encoding="UTF-8"?>
<!-- A queue with room for four jobs, in PIPE's dialect. The arrival rate is the parameter `load`. -->
<pnml>
  <net id="buffer" type="P/T net">
    <token id="Default" enabled="true" red="0" green="0" blue="0"/>
    <definition id="load" name="load" expression="1.5"/>
    <place id="P0">
      <name><value>jobs</value></name>
      <initialMarking><value>Default,0</value></initialMarking>
      <capacity><value>4</value></capacity>
    </place>
    <transition id="T0">
      <name><value>arrive</value></name>
      <rate><value>1.5</value></rate>
      <timed><value>true</value></timed>
      <toolspecific rateDefinition="load"/>
    </transition>
    <transition id="T1">
      <name><value>serve</value></name>
      <rate><value>2.0</value></rate>
      <timed><value>true</value></timed>
      <infiniteServer><value>false</value></infiniteServer>
    </transition>
    <arc id="T0 to P0" source="T0" target="P0">
      <inscription><value>Default,1</value></inscription>
      <type value="normal"/>
    </arc>
    <arc id="P0 to T1" source="P0" target="T1">
      <inscription><value>Default,1</value></inscription>
      <type value="normal"/>
    </arc>
  </net>
</pnml>
