"""The colours of every picture: Okabe and Ito's palette for colour-blind readers, with grey for its yellow."""

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#777777")
