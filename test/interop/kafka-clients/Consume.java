import java.net.URI;
import java.net.http.*;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.*;
import com.fasterxml.jackson.databind.ObjectMapper;
import org.apache.avro.Schema;
import org.apache.avro.generic.GenericDatumReader;
import org.apache.avro.io.DecoderFactory;
import org.apache.kafka.clients.admin.Admin;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.clients.producer.*;
import org.apache.kafka.common.config.ConfigResource;
import org.apache.kafka.common.serialization.*;

/**
 * Reads COUNT Avro records as a member of a group, prints each as "partition offset value", and commits. Then it says
 * on stderr what the admin client and a producer are told. Arguments: broker user password topic group count
 */
public class Consume {
  public static void main(String[] args) throws Exception {
    var topic = args[3];
    var settings = new HashMap<String, Object>(Map.of(
      "bootstrap.servers", args[0],
      "security.protocol", "SASL_PLAINTEXT",
      "sasl.mechanism", "PLAIN",
      "sasl.jaas.config", "org.apache.kafka.common.security.plain.PlainLoginModule required username=\"%s\" password=\"%s\";"
        .formatted(args[1], args[2]),
      "group.id", args[4],
      "auto.offset.reset", "earliest"));
    var schemas = new HashMap<Integer, Schema>();
    try (var consumer = new KafkaConsumer<>(settings, new ByteArrayDeserializer(), new ByteArrayDeserializer());
        var admin = Admin.create(settings)) {
      consumer.subscribe(List.of(topic));
      for (int left = Integer.parseInt(args[5]); left > 0; ) {
        for (var record : consumer.poll(Duration.ofMillis(200))) {
          var bytes = record.value();
          int id = ByteBuffer.wrap(bytes).getInt(1);
          if (!schemas.containsKey(id)) schemas.put(id, schemaOf(args, id));
          var decoder = DecoderFactory.get().binaryDecoder(bytes, 5, bytes.length - 5, null);
          var value = new GenericDatumReader<>(schemas.get(id)).read(null, decoder);
          System.out.println(record.partition() + " " + record.offset() + " " + value);
          left--;
        }
      }
      consumer.commitSync();
      var group = admin.describeConsumerGroups(List.of(args[4])).all().get().get(args[4]);
      System.err.println("group: " + group.groupState() + " " + group.members().size());
      var resource = new ConfigResource(ConfigResource.Type.TOPIC, topic);
      System.err.println("policy: " + admin.describeConfigs(List.of(resource)).all().get().get(resource).get("cleanup.policy").value());
    }
    try (var producer = new KafkaProducer<>(settings, new StringSerializer(), new StringSerializer())) {
      producer.send(new ProducerRecord<>(topic, "x")).get();
    } catch (Exception refusal) {
      System.err.println("producer: " + refusal.getCause());
    }
  }

  static Schema schemaOf(String[] args, int id) throws Exception {
    var request = HttpRequest.newBuilder(URI.create("http://" + args[0] + "/schemas/ids/" + id))
      .header("Authorization", "Basic " + Base64.getEncoder().encodeToString((args[1] + ":" + args[2]).getBytes()));
    var body = HttpClient.newHttpClient().send(request.build(), HttpResponse.BodyHandlers.ofString()).body();
    return new Schema.Parser().parse(new ObjectMapper().readTree(body).get("schema").asText());
  }
}
