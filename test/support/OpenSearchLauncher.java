import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import org.opensearch.analysis.common.CommonAnalysisPlugin;
import org.opensearch.common.logging.LogConfigurator;
import org.opensearch.common.settings.Settings;
import org.opensearch.node.InternalSettingsPreparer;
import org.opensearch.node.Node;
import org.opensearch.plugins.Plugin;
import org.opensearch.transport.Netty4Plugin;

/** Runs an OpenSearch node from its libraries, which is all that Maven has of it. Arguments are name=value settings. */
public class OpenSearchLauncher {
  public static void main(String[] arguments) throws Exception {
    Settings.Builder settings = Settings.builder();
    for (String argument : arguments) settings.put(argument.split("=", 2)[0], argument.split("=", 2)[1]);
    LogConfigurator.configureWithoutConfig(settings.build());
    Path config = Path.of(settings.get("path.home"), "config");
    var environment = InternalSettingsPreparer.prepareEnvironment(settings.build(), Map.of(), config, () -> "node");
    List<Class<? extends Plugin>> plugins = List.of(Netty4Plugin.class, CommonAnalysisPlugin.class);
    new Node(environment, plugins, true) {}.start();
    Thread.currentThread().join();
  }
}
