package library;

import jakarta.persistence.Entity;
import jakarta.persistence.GeneratedValue;
import jakarta.persistence.Id;
import jakarta.persistence.ManyToOne;
import java.time.LocalDate;

@Entity
public class Book {
  @Id @GeneratedValue public Long id;
  public String title;
  public LocalDate published;
  @ManyToOne public Author author;

  protected Book() {}

  Book(String title, LocalDate published, Author author) {
    this.title = title;
    this.published = published;
    this.author = author;
  }
}
