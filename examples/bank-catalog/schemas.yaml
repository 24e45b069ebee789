$defs:
  transfer:
    type: object
    required: [id, sender, recipient, amount]
    properties:
      id: { type: integer }
      sender: { type: string }
      recipient: { type: string }
      amount: { type: integer, minimum: 1 }
  outcome:
    $ref: "#/$defs/transfer"
    required: [verdict]
    properties:
      verdict: { enum: [approved, declined] }
