// Reads COUNT records of a topic as a member of a group, prints each as "partition offset value", and commits.
// Arguments: broker user password topic group count
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"strconv"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sasl/plain"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func main() {
	count, err := strconv.Atoi(os.Args[6])
	check(err)
	client, err := kgo.NewClient(
		kgo.SeedBrokers(os.Args[1]),
		kgo.SASL(plain.Auth{User: os.Args[2], Pass: os.Args[3]}.AsMechanism()),
		kgo.ConsumeTopics(os.Args[4]),
		kgo.ConsumerGroup(os.Args[5]),
		kgo.FetchIsolationLevel(kgo.ReadCommitted()),
	)
	check(err)
	defer client.Close()
	for count > 0 {
		fetches := client.PollFetches(context.Background())
		check(fetches.Err())
		fetches.EachRecord(func(record *kgo.Record) {
			fmt.Printf("%d %d %s\n", record.Partition, record.Offset, record.Value)
			count--
		})
	}
	check(client.CommitUncommittedOffsets(context.Background()))
}
