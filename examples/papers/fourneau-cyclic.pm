// Fourneau's counter-example. Each chain keeps one vector whatever it sees, but they read each
// other. The first and last states get 0.1923 and 0.1690, where the product would give 1/6.
dtmc

module three_states
  i : [1..3];
  [step] i = 1 -> j / 16 : (i' = 2) + j / 16 : (i' = 3) + 1 - j / 8 : true;
  [step] i = 2 -> j / 8 : (i' = 3) + 1 - j / 8 : true;
  [step] i = 3 -> j / 4 : (i' = 1) + 1 - j / 4 : true;
endmodule

module two_states
  j : [1..2];
  [step] j = 1 -> i / 4 : (j' = 2) + 1 - i / 4 : true;
  [step] j = 2 -> i / 8 : (j' = 1) + 1 - i / 8 : true;
endmodule

label "first" = i = 1 & j = 1;
label "last" = i = 3 & j = 2;
