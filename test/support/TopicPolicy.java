import java.util.List;
import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Refuses settings as a managed broker does. The start of a topic's name says which, and whether it names them. */
public class TopicPolicy implements CreateTopicPolicy {
  public void validate(RequestMetadata request) {
    String topic = request.topic();
    if (topic.startsWith("never.")) throw new PolicyViolationException("Ask the platform team.");
    if (!topic.startsWith("named.") && !topic.startsWith("unnamed.")) return;
    for (String name : List.of("segment.bytes", "min.insync.replicas", "unclean.leader.election.enable")) {
      if (!request.configs().containsKey(name)) continue;
      throw new PolicyViolationException(topic.startsWith("named.") ? "Setting " + name + " is not allowed." : "No.");
    }
  }

  public void configure(Map<String, ?> settings) {}

  public void close() {}
}
