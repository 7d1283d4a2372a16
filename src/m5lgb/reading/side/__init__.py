"""The small tables that go with the sales: plans, events and the like.

- A dash in a key means every value, as a blank and `All` do, unless the sales have a value of that
  name. A blank that could be a merged cell is asked about.
- An id that is one slip from a known one, such as `paer`, is asked about, and so is an unused
  column. A promotion's text that the sales never had is refused.
- 25% is read as 0.25, or as 25 where the sales have per cent.
- A price that moves by over 1% in most periods is a market price, so its last fall is not taken for
  an offer that will end.
"""
