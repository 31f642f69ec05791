// Two radio channels that fade and recover in the same time slots, each on its own.
dtmc

const double fade_a = 0.1;
const double fade_b = 0.2;
const double recover = 0.6;

module channel_a
  clear_a : bool init true;
  [slot]  clear_a -> fade_a : (clear_a' = false) + 1 - fade_a : true;
  [slot] !clear_a -> recover : (clear_a' = true) + 1 - recover : true;
endmodule

module channel_b = channel_a [clear_a = clear_b, fade_a = fade_b] endmodule

label "outage" = !clear_a & !clear_b;
