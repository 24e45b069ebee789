tests:
  bank/no-overdraft:
    description: An account can spend what it was sent, and no more.
    steps:
      - ingest:
          collection: bank/transfers
          documents: [{ id: 1, sender: mint, recipient: savings, amount: 100 }]
      - ingest:
          collection: bank/transfers
          documents:
            - { id: 2, sender: savings, recipient: rent, amount: 70 }
            - { id: 3, sender: savings, recipient: rent, amount: 70 }
      - verify:
          collection: bank/outcomes
          documents:
            - { id: 1, verdict: approved }
            - { id: 2, verdict: approved }
            - { id: 3, verdict: declined }
