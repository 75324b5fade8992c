package library;

import java.time.LocalDate;
import org.springframework.boot.ApplicationRunner;
import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.SpringBootApplication;
import org.springframework.context.annotation.Bean;

/** A catalogue of books, with JPA, an embedded database and templates. */
@SpringBootApplication
public class Library {
  public static void main(String[] args) {
    SpringApplication.run(Library.class, args);
  }

  @Bean
  ApplicationRunner fillCatalogue(Authors authors) {
    return args -> {
      for (int number = 1; number <= 40; number++) {
        var author = new Author("Author " + number);
        for (int volume = 1; volume <= 8; volume++) {
          var published = LocalDate.of(1950 + number, volume, 1);
          author.books.add(new Book("Volume " + volume + " of series " + number, published, author));
        }
        authors.save(author);
      }
    };
  }
}
