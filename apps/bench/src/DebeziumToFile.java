import io.debezium.engine.ChangeEvent;
import io.debezium.engine.DebeziumEngine;
import io.debezium.engine.format.Json;
import java.io.BufferedWriter;
import java.io.FileOutputStream;
import java.io.OutputStreamWriter;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Properties;

/** Writes change events to a file as JSON lines, durably batch by batch, and exits after so many. */
public class DebeziumToFile {
  private static long written = 0;

  /** The arguments: a properties file, the output, and the number of events. */
  public static void main(String[] args) throws Exception {
    var properties = new Properties();
    properties.load(Files.newBufferedReader(Path.of(args[0])));
    var file = new FileOutputStream(args[1]);
    var out = new BufferedWriter(new OutputStreamWriter(file, StandardCharsets.UTF_8), 1 << 16);
    long wanted = Long.parseLong(args[2]);
    DebeziumEngine.ChangeConsumer<ChangeEvent<String, String>> consumer = (events, committer) -> {
      for (var event : events) {
        out.write(event.value());
        out.write('\n');
        committer.markProcessed(event);
      }
      out.flush();
      file.getFD().sync();
      committer.markBatchFinished();
      written += events.size();
      if (written < wanted) return;
      var cpu = ProcessHandle.current().info().totalCpuDuration().orElseThrow().toMillis() * 1000;
      var peak = Files.readString(Path.of("/proc/self/status")).replaceAll("(?s).*VmHWM:\\s*(\\d+).*", "$1");
      System.err.print("\nusage {\"userCPUTime\":" + cpu + ",\"systemCPUTime\":0,\"maxRSS\":" + peak + "}");
      Runtime.getRuntime().halt(0);
    };
    DebeziumEngine.create(Json.class).using(properties).notifying(consumer).build().run();
    System.exit(1);
  }
}
