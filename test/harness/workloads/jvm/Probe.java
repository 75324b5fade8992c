import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;

/** Waits until /tmp/fill exists, fills its whole heap, and says how many MiB that was. */
public class Probe {
  public static void main(String[] arguments) throws Exception {
    System.out.println("started");
    while (!Files.exists(Path.of("/tmp/fill"))) Thread.sleep(500);
    var blocks = new ArrayList<byte[]>();
    int count = 0;
    try {
      for (; ; count++) blocks.add(new byte[1 << 20]);
    } catch (OutOfMemoryError full) {
      blocks.clear();
    }
    System.out.print("filled ");
    System.out.println(count);
    Thread.sleep(Long.MAX_VALUE);
  }
}
