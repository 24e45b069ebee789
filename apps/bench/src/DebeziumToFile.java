import io.debezium.engine.ChangeEvent;
import io.debezium.engine.DebeziumEngine;
import io.debezium.engine.format.Json;
import java.io.BufferedWriter;
import java.io.FileOutputStream;
import java.io.IOException;
import java.io.OutputStreamWriter;
import java.io.UncheckedIOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Properties;

/** Writes change events to a file as JSON lines, durably batch by batch, and exits after so many. */
public class DebeziumToFile implements DebeziumEngine.ChangeConsumer<ChangeEvent<String, String>> {
  private final FileOutputStream file;
  private final BufferedWriter out;
  private long left;

  private DebeziumToFile(FileOutputStream file, long count) {
    this.file = file;
    this.out = new BufferedWriter(new OutputStreamWriter(file, StandardCharsets.UTF_8), 1 << 16);
    this.left = count;
  }

  /** The arguments: a properties file, the output, and the number of events. */
  public static void main(String[] args) throws Exception {
    var properties = new Properties();
    properties.load(Files.newBufferedReader(Path.of(args[0])));
    var consumer = new DebeziumToFile(new FileOutputStream(args[1]), Long.parseLong(args[2]));
    DebeziumEngine.create(Json.class).using(properties).notifying(consumer).build().run();
    System.exit(1);
  }

  @Override
  public void handleBatch(
      List<ChangeEvent<String, String>> events, DebeziumEngine.RecordCommitter<ChangeEvent<String, String>> committer)
      throws InterruptedException {
    try {
      for (var event : events) {
        out.write(event.value());
        out.write('\n');
        committer.markProcessed(event);
      }
      out.flush();
      file.getFD().sync();
      committer.markBatchFinished();
      left -= events.size();
      if (left <= 0) exitWithUsage();
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
  }

  private static void exitWithUsage() throws IOException {
    var cpu = ProcessHandle.current().info().totalCpuDuration().orElseThrow().toMillis() * 1000;
    var peak = Files.readString(Path.of("/proc/self/status")).replaceAll("(?s).*VmHWM:\\s*(\\d+).*", "$1");
    System.err.print("\nusage {\"userCPUTime\":" + cpu + ",\"systemCPUTime\":0,\"maxRSS\":" + peak + "}");
    Runtime.getRuntime().halt(0);
  }
}
