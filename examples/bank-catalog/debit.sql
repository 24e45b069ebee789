-- Only the mint may go below zero.
INSERT INTO balances (account) VALUES ($sender) ON CONFLICT DO NOTHING;

UPDATE balances SET balance = balance - $amount
WHERE account = $sender AND (balance >= $amount OR account = 'mint');

SELECT $id, $sender, $recipient, $amount, iif(changes() = 1, 'approved', 'declined') AS verdict;
