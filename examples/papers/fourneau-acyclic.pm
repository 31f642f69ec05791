// Fourneau's discrete-time pair. The chain i reads j, and keeps (1/2, 1/4, 1/4) whatever it sees.
// The chain j reads nothing and keeps (1/3, 2/3), so the steady state is their product.
dtmc

module three_states
  i : [1..3];
  [step] i = 1 -> j / 16 : (i' = 2) + j / 16 : (i' = 3) + 1 - j / 8 : true;
  [step] i = 2 -> j / 8 : (i' = 3) + 1 - j / 8 : true;
  [step] i = 3 -> j / 4 : (i' = 1) + 1 - j / 4 : true;
endmodule

module two_states
  j : [1..2];
  [step] j = 1 -> 1 / 4 : (j' = 2) + 1 - 1 / 4 : true;
  [step] j = 2 -> 1 / 8 : (j' = 1) + 1 - 1 / 8 : true;
endmodule

label "first" = i = 1 & j = 1;
label "last" = i = 3 & j = 2;
