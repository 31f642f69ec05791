# prodform solve dimers.pnml --rates dimers-rates.yaml
bind: 0.1 * single * (single - 1)
part: 2 * paired
