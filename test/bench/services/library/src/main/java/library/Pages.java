package library;

import java.util.List;
import org.springframework.data.domain.PageRequest;
import org.springframework.data.domain.Sort;
import org.springframework.stereotype.Controller;
import org.springframework.ui.Model;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.PathVariable;
import org.springframework.web.bind.annotation.RequestParam;
import org.springframework.web.bind.annotation.ResponseBody;

@Controller
class Pages {
  record Summary(String title, String author) {}

  private final Authors authors;
  private final Books books;

  Pages(Authors authors, Books books) {
    this.authors = authors;
    this.books = books;
  }

  @GetMapping("/books")
  String search(@RequestParam(defaultValue = "") String words, @RequestParam(defaultValue = "0") int page, Model model) {
    var found = books.findByTitleContainingIgnoreCase(words, PageRequest.of(page, 20, Sort.by("title")));
    model.addAttribute("heading", found.getTotalElements() + " books").addAttribute("books", found);
    return "books";
  }

  @GetMapping("/authors/{id}")
  String author(@PathVariable long id, Model model) {
    var author = authors.findById(id).orElseThrow();
    model.addAttribute("heading", author.name).addAttribute("books", author.books);
    return "books";
  }

  @GetMapping("/api/books")
  @ResponseBody
  List<Summary> latest() {
    var page = books.findAll(PageRequest.of(0, 20, Sort.by("published").descending()));
    return page.map(book -> new Summary(book.title, book.author.name)).toList();
  }
}
